package listen_test

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	"ballast/internal/listen"
)

func TestLargeBodiesShareABoundAndSmallOnesPass(t *testing.T) {
	var intake listen.Intake
	var meanwhile func()
	handler := intake.Wrap(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, err := io.Copy(io.Discard, r.Body); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
		} else if during := meanwhile; during != nil {
			meanwhile = nil
			during()
		}
	}))
	post := func(size, want int) {
		t.Helper()
		answer := httptest.NewRecorder()
		handler.ServeHTTP(answer, httptest.NewRequest(http.MethodPost, "/", bytes.NewReader(make([]byte, size))))
		if answer.Code != want {
			t.Errorf("%d bytes: %d %s, want %d", size, answer.Code, answer.Body, want)
		}
	}
	meanwhile = func() {
		post(1<<20, http.StatusServiceUnavailable)
		post(128<<10, http.StatusOK)
	}
	post(32<<20, http.StatusOK)
	post(32<<20, http.StatusOK)
	if got := intake.Refused(); got[http.StatusServiceUnavailable] != 1 || got[http.StatusBadRequest] != 0 {
		t.Errorf("counted %v", got)
	}
}
