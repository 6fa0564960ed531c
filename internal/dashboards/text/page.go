// Package text writes views for a person at a terminal.
package text

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
	"unicode/utf8"

	"ballast/internal/units"
)

const width = 100

// page gathers output, so that there is one write and one error to check.
type page struct{ strings.Builder }

func (p *page) writeTo(w io.Writer) error {
	// Names come from users, and must not be able to drive the terminal.
	_, err := io.WriteString(w, strings.Map(func(r rune) rune {
		if r != '\n' && unicode.IsControl(r) {
			return unicode.ReplacementChar
		}
		return r
	}, p.String()))
	return err
}

func (p *page) heading(title string) { p.WriteString("\n" + title + "\n") }

// paragraph writes text after a lead, wrapped to hang under its first word.
func (p *page) paragraph(lead, format string, args ...any) {
	indent := utf8.RuneCountInString(lead)
	p.WriteString(lead)
	column := indent
	for i, word := range strings.Fields(fmt.Sprintf(format, args...)) {
		n := utf8.RuneCountInString(word)
		switch {
		case i == 0:
		case column+1+n > width:
			p.WriteString("\n" + strings.Repeat(" ", indent))
			column = indent
		default:
			p.WriteString(" ")
			column++
		}
		p.WriteString(word)
		column += n
	}
	p.WriteString("\n")
}

// table writes rows in aligned columns.
func (p *page) table(indent string, rows [][]string) {
	w := tabwriter.NewWriter(p, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		fmt.Fprintln(w, indent+strings.Join(row, "\t"))
	}
	_ = w.Flush() // a strings.Builder does not fail
}

// more ends a list of which only shownNodes were written.
func (p *page) more(all int) {
	if all > shownNodes {
		fmt.Fprintf(p, "  and %d more; --json lists them\n", all-shownNodes)
	}
}

func duration(seconds float64) string {
	const century = 100 * 365 * 86400
	return units.Duration(time.Duration(min(seconds, century) * float64(time.Second)))
}

func clock(t time.Time) string { return t.UTC().Format("2006-01-02 15:04:05") }
