package web

import (
	"fmt"
	"html/template"
	"maps"
	"net/url"
	"strings"
	"sync"
	"time"
	"unicode"
	"unicode/utf8"

	"ballast/internal/dashboards/draw"
	"ballast/internal/dashboards/text"
	"ballast/internal/units"
)

var words = template.FuncMap{
	"percent": units.Percent, "number": units.Number, "value": units.Value, "count": units.Count[int], "count64": units.Count[int64],
	"seconds": seconds, "breakable": breakable, "clock": clock, "sentence": sentence, "sign": draw.GradeSign, "bar": draw.Bar,
	"between": func(from, to time.Time) string { return units.Duration(max(0, to.Sub(from))) },
	"bytes":   func(n int64) string { return units.Value("bytes", float64(n), false) },
	"full":    fullness, "forecast": forecast,
	"chance": func(p float64) string { return fmt.Sprintf("%.1g", p) },
	"lever":  leverTitle, "verdict": text.Verdict, "regularity": text.Regularity, "setting": text.Setting, "avoidance": text.Avoidance, "event": text.Event,
}

// Pages link to each other. A report is one file, so it has only its own sections to link to.
var (
	pageLinks = template.FuncMap{
		"stateLink":  stateLink,
		"nodeLink":   nodeLink,
		"policyLink": policyLink,
		"rangeLink":  rangeLink,
	}
	reportLinks = template.FuncMap{
		"stateLink":  stateSection,
		"nodeLink":   func(string) string { return "" },
		"policyLink": func(string) string { return "" },
		"rangeLink":  func(_, _ time.Time) string { return "" },
	}
)

func stateLink(id int) string     { return fmt.Sprint("/states/", id) }
func stateSection(id int) string  { return fmt.Sprint("#state-", id) }
func nodeLink(name string) string { return "/node?name=" + url.QueryEscape(name) }
func policyLink(id string) string { return "/policy?id=" + url.QueryEscape(id) }
func clock(t time.Time) string    { return t.UTC().Format("2 Jan 15:04:05") }

// seconds keeps a number and its unit on one line.
func seconds(length float64) string {
	return strings.ReplaceAll(units.Duration(time.Duration(length*float64(time.Second))), " ", "\u00a0")
}

var joints = strings.NewReplacer("_", "_<wbr>", "{", "<wbr>{", ",", ",<wbr>")

// breakable lets a line break at the joints of a metric's name, and not within its words.
func breakable(text string) template.HTML {
	return template.HTML(joints.Replace(template.HTMLEscapeString(text)))
}

// sentence ends text with a full stop, and gives it a capital unless it starts with a name such as disk_ms.
func sentence(text string) string {
	word, _, _ := strings.Cut(text, " ")
	if first, size := utf8.DecodeRuneInString(text); text != "" && !strings.ContainsAny(word, "_{(-0123456789") {
		text = string(unicode.ToUpper(first)) + text[size:]
	}
	if text == "" || strings.HasSuffix(text, ".") {
		return text
	}
	return text + "."
}

var templates = sync.OnceValue(func() map[string]*template.Template {
	all := map[string]*template.Template{}
	add := func(frame string, links template.FuncMap, names ...string) {
		funcs := maps.Clone(words)
		maps.Copy(funcs, links)
		shared := template.Must(template.New(frame).Funcs(funcs).ParseFS(files, "templates/"+frame, "templates/parts/*.html"))
		for _, name := range names {
			all[name] = template.Must(template.Must(shared.Clone()).ParseFS(files, "templates/"+name+".html"))
		}
	}
	add("page.html", pageLinks, "overview", "state", "nodes", "node", "policies", "policy", "model", "store", "guarantees", "sites", "tuning", "login", "failure")
	add("file.html", reportLinks, "report", "lab", "leaderless")
	return all
})
