// Package web serves the dashboards, and writes the offline reports that share
// their templates. docs/dashboards.md describes both.
package web

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"net/http"
	"strings"

	"ballast/internal/dashboards/access"
	"ballast/internal/dashboards/api"
	"ballast/internal/dashboards/draw"
)

const (
	securityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
	maxFormBytes = 64 << 10
)

// Options describe the dashboards of one server.
type Options struct {
	Backend api.Backend
	Broker  Broker
	Guard   *access.Guard
	// NATSURL goes into the commands that empty pages suggest.
	NATSURL string
}

type site struct{ Options }

// New returns the pages. The caller must refuse changes that come from other sites.
func New(o Options) http.Handler {
	s := site{o}
	// The pages that read reports take turns. Those that an operator steers from never wait.
	pages, queue := http.NewServeMux(), api.NewQueue()
	long := func(h http.Handler) http.Handler { return queue.Wrap(h, s.fail) }
	pages.Handle("GET /{$}", show(s, "overview", s.overview))
	pages.Handle("GET /states/{id}", long(show(s, "state", s.state)))
	pages.Handle("POST /states/{id}", s.change(s.annotate))
	pages.Handle("GET /nodes", long(show(s, "nodes", s.nodes)))
	pages.Handle("GET /node", long(show(s, "node", s.node)))
	pages.Handle("GET /policies", show(s, "policies", s.policies))
	pages.Handle("GET /policy", show(s, "policy", s.policy))
	pages.Handle("POST /policies", s.change(s.command))
	pages.Handle("GET /model", show(s, "model", s.model))
	pages.Handle("GET /store", show(s, "store", s.store))
	pages.Handle("GET /guarantees", show(s, "guarantees", s.guarantees))
	pages.Handle("GET /sites", show(s, "sites", s.sites))
	pages.Handle("GET /tuning", long(show(s, "tuning", s.tuning)))
	for _, f := range draw.Formats {
		pages.Handle("GET /states"+f.Extension, s.export(f))
	}
	pages.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		s.fail(w, r, fmt.Errorf("the page was %w; the links above lead to all that there are", api.ErrNotFound))
	})

	open := http.NewServeMux()
	open.HandleFunc("GET /static/{name}", serveAsset)
	open.HandleFunc("GET /login", s.loginForm)
	open.HandleFunc("POST /login", s.login)
	open.HandleFunc("POST /logout", s.logout)
	open.Handle("/", s.requireLogin(pages))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", securityPolicy)
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "same-origin")
		h.Set("Cache-Control", "no-store")
		r.Body = http.MaxBytesReader(w, r.Body, maxFormBytes)
		open.ServeHTTP(w, r)
	})
}

// page is what every template is given.
type page[T any] struct {
	// Name is that of the template, and Here the page's own address.
	Name, Here string
	// Reader and Admin say what the visitor may do, and Session whether there is one to end.
	Reader, Admin, Session bool
	Body                   T
}

func show[T any](s site, name string, gather func(*http.Request) (T, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, err := api.TextQuery(r); err != nil {
			s.fail(w, r, err)
		} else if body, err := gather(r); err != nil {
			s.fail(w, r, err)
		} else {
			render(s, w, r, http.StatusOK, name, body)
		}
	})
}

func render[T any](s site, w http.ResponseWriter, r *http.Request, status int, name string, body T) {
	role := s.Guard.Role(r)
	p := page[T]{Name: name, Here: r.URL.RequestURI(), Reader: role >= access.Reader, Admin: role == access.Admin, Body: body}
	p.Session = p.Reader && s.Guard.Required()
	var out bytes.Buffer
	if err := templates()[name].Execute(&out, p); err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Vary", "Accept-Encoding")
	// A failed write means that the browser has gone, and there is nobody to tell.
	if !strings.Contains(r.Header.Get("Accept-Encoding"), "gzip") {
		w.WriteHeader(status)
		_, _ = out.WriteTo(w)
		return
	}
	w.Header().Set("Content-Encoding", "gzip")
	w.WriteHeader(status)
	packed, _ := gzip.NewWriterLevel(w, gzip.BestSpeed)
	_, _ = out.WriteTo(packed)
	_ = packed.Close()
}

// change runs an admin's form, and sends the browser back to where it came from.
func (s site) change(apply func(*http.Request) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		err := errReadOnly
		if s.admin(r) {
			if err = r.ParseForm(); err != nil {
				err = api.BadRequest("the form cannot be read, or is over %d bytes", maxFormBytes)
			} else {
				err = apply(r)
			}
		}
		if err != nil {
			s.fail(w, r, err)
			return
		}
		http.Redirect(w, r, local(r.PostFormValue("back")), http.StatusSeeOther)
	})
}
