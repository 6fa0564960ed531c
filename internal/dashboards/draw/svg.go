// Package draw makes Ballast's pictures as SVG. All text in them is escaped.
//
// Charts have no fixed width: their marks stretch and their text does not, so one
// drawing serves a phone and a wall screen. They take their colours from the page.
// Plotting libraries draw at one size, and graph libraries lay out hierarchies where a
// chain is a few cycles, so axes and layout are our own.
package draw

import (
	"encoding/xml"
	"fmt"
	"html/template"
	"math"
	"slices"
	"strconv"
	"strings"
)

// canvas collects markup.
type canvas struct{ strings.Builder }

// put is Fprintf with %v for every argument. It escapes strings, and rounds floats.
func (c *canvas) put(format string, args ...any) {
	shown := slices.Clone(args)
	for i, arg := range args {
		switch v := arg.(type) {
		case float64:
			shown[i] = strconv.FormatFloat(math.Round(v*100)/100, 'f', -1, 64)
		case int:
		default:
			var escaped strings.Builder
			_ = xml.EscapeText(&escaped, fmt.Append(nil, v)) // a strings.Builder does not fail
			shown[i] = escaped.String()
		}
	}
	fmt.Fprintf(c, format, shown...)
}

func (c *canvas) html() template.HTML { return template.HTML(c.String()) }

// stretch opens a drawing of the given extent that fills whatever holds it.
func (c *canvas) stretch(class string, width, height int) {
	c.put(`<svg class="%v" viewBox="0 0 %v %v" preserveAspectRatio="none" aria-hidden="true">`, class, max(width, 1), max(height, 1))
}

// path writes nothing if there is nothing to draw.
func (c *canvas) path(class string, d *canvas) {
	if d.Len() > 0 {
		c.put(`<path class="%v" d="%v"/>`, class, d.String())
	}
}

func (c *canvas) close() template.HTML {
	c.WriteString("</svg>")
	return c.html()
}

// runs visits each stretch of equal values.
func runs[T comparable](values []T, visit func(from, length int, value T)) {
	for from := 0; from < len(values); {
		to := from + 1
		for to < len(values) && values[to] == values[from] {
			to++
		}
		visit(from, to-from, values[from])
		from = to
	}
}

func clamp(v, low, high float64) float64 {
	if math.IsNaN(v) {
		return low
	}
	return min(max(v, low), high)
}
