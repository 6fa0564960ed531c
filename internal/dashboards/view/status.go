package view

import (
	"time"

	"ballast/modeler"
	"ballast/policies"
)

// Status is a running server at a glance.
type Status struct {
	Release string    `json:"release"`
	Time    time.Time `json:"time"`
	// Leader is absent with a SQLite archive, which has one server.
	Leader *Leader `json:"leader,omitempty"`
	// Nodes counts all in the archive, and NodesUp those heard from lately.
	Nodes   int `json:"nodes"`
	NodesUp int `json:"nodes_up"`
	// Samples counts the values in the archive, and Missing those sent as NaN or
	// infinite. Feedback counts transfers and readings.
	Samples  int64 `json:"samples"`
	Missing  int64 `json:"missing"`
	Feedback int64 `json:"feedback"`
	// Backlog counts the messages that wait on the bus.
	Backlog       int64   `json:"backlog"`
	WindowSeconds float64 `json:"window_seconds"`
	State         Current `json:"state"`
	// Model is null until there is one.
	Model *ModelVersion `json:"model"`
	// Drift is the share of the latest windows that the model fits poorly.
	Drift float64 `json:"drift"`
	// Policies are those now published.
	Policies []policies.Policy `json:"policies"`
	Warnings []string          `json:"warnings"`
}

// Leader is the server that models and publishes. Term rises with each takeover.
type Leader struct {
	Server string `json:"server"`
	Term   int64  `json:"term"`
}

// Current is the state of the latest window to close.
type Current struct {
	// ID is 0 and Name is "unknown" if there is none.
	ID    int           `json:"id"`
	Name  string        `json:"name"`
	Grade modeler.Grade `json:"grade"`
	// Why explains the grade, or why the state is unknown.
	Why   string    `json:"why"`
	Since time.Time `json:"since,omitzero"`
	// Risk is the chance of a bad state within HorizonSeconds.
	Risk           float64 `json:"risk"`
	HorizonSeconds float64 `json:"horizon_seconds"`
}

// UnknownState returns the Current of a cluster whose state cannot be told.
func UnknownState(why string) Current {
	return Current{ID: modeler.Unknown, Name: "unknown", Grade: modeler.Undecided, Why: why}
}

// ModelVersion names a stored model.
type ModelVersion struct {
	Version int64     `json:"version"`
	Created time.Time `json:"created"`
	// Reason is why it was fitted.
	Reason string `json:"reason"`
}

// Health is what is known of a node.
type Health string

// The healths. A node is Imported if it has only ever come from files.
const (
	Up         Health = "up"
	Silent     Health = "silent"
	WrongClock Health = "wrong-clock"
	Imported   Health = "imported"
)

// Node is one node in the archive.
type Node struct {
	Name   string `json:"name"`
	Group  string `json:"group,omitempty"`
	Health Health `json:"health"`
	// First and Last are its reports' own times; Heard is by the bus's clock.
	First   time.Time `json:"first"`
	Last    time.Time `json:"last"`
	Heard   time.Time `json:"heard,omitzero"`
	Reports int64     `json:"reports"`
	// ClockOffsetSeconds is positive if its clock runs ahead.
	ClockOffsetSeconds float64 `json:"clock_offset_seconds"`
	// SlowRatio is how many times slower than its peers it is, if it is found slow.
	SlowRatio float64 `json:"slow_ratio,omitempty"`
	// AvoidedBy has the ids of the enforced policies that keep traffic off it.
	AvoidedBy []string `json:"avoided_by,omitempty"`
}

// Window is the state that a stored model gave to a window; 0 is unknown.
type Window struct {
	Time  time.Time `json:"time"`
	State int       `json:"state"`
	Model int64     `json:"model"`
}

// Point is a metric of a node or group in one window.
type Point struct {
	Time  time.Time `json:"time"`
	Node  string    `json:"node"`
	Value float64   `json:"value"`
}
