// Package must holds the assertions that tests share.
package must

import (
	"errors"
	"reflect"
)

// T is what testing.T and rapid.T have in common.
type T interface {
	Helper()
	Fatalf(format string, args ...any)
}

// Get returns the result of a call, and panics if the call failed.
func Get[V any](v V, err error) V {
	if err != nil {
		panic(err)
	}
	return v
}

// Err returns the error of a call whose result does not matter.
func Err[V any](_ V, err error) error { return err }

// Succeed ends the test unless err is nil.
func Succeed(t T, err error) {
	t.Helper()
	Fail(t, err, nil)
}

// Fail ends the test unless err is, or wraps, want.
func Fail(t T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

// Equal ends the test unless got and want are deeply equal.
func Equal[V any](t T, what string, got, want V) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s: got %.300v, want %.300v", what, got, want)
	}
}
