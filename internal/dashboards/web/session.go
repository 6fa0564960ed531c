package web

import (
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"ballast/internal/dashboards/access"
	"ballast/internal/dashboards/api"
)

type loginPage struct {
	Back    string
	Refused bool
}

// ownAddress has no backslash or second slash in its path, which a browser could take for another host.
var ownAddress = regexp.MustCompile(`^/([\w.]+(/\w+)?)?(\?[!-~]*)?$`)

// local returns the address if it is of a page here, and otherwise the first page's.
func local(address string) string {
	if ownAddress.MatchString(address) {
		return address
	}
	return "/"
}

func (s site) requireLogin(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.Guard.Role(r) >= access.Reader {
			next.ServeHTTP(w, r)
			return
		}
		http.Redirect(w, r, "/login?back="+url.QueryEscape(r.URL.RequestURI()), http.StatusSeeOther)
	})
}

func (s site) loginForm(w http.ResponseWriter, r *http.Request) {
	if back := local(r.FormValue("back")); s.Guard.Required() {
		render(s, w, r, http.StatusOK, "login", loginPage{Back: back})
	} else {
		http.Redirect(w, r, back, http.StatusSeeOther)
	}
}

func (s site) login(w http.ResponseWriter, r *http.Request) {
	back := local(r.PostFormValue("back"))
	if s.Guard.Login(w, r, strings.TrimSpace(r.PostFormValue("token"))) < access.Reader {
		render(s, w, r, http.StatusUnauthorized, "login", loginPage{back, true})
		return
	}
	http.Redirect(w, r, back, http.StatusSeeOther)
}

func (s site) logout(w http.ResponseWriter, r *http.Request) {
	s.Guard.Logout(w, r)
	http.Redirect(w, r, "/login", http.StatusSeeOther)
}

// who names a visitor in the audit log.
func who(r *http.Request) string { return api.Caller(r, "dashboard") }

func (s site) admin(r *http.Request) bool { return s.Guard.Role(r) == access.Admin }
