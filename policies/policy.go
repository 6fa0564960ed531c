// Package policies defines what Ballast asks a storage system to do, and gives
// enforcers a Watcher that says which policies are in force. Loop is the control
// loop for a program that tunes itself, with no server.
package policies

import (
	"slices"
	"time"
)

// Kind names a policy's lever. Later releases add kinds, so an enforcer must
// pass over those that it does not know.
type Kind string

const (
	// Throttle lets through only the share Keep of the traffic in scope.
	Throttle Kind = "throttle"
	// AvoidWrites keeps new blocks off the nodes in scope.
	AvoidWrites Kind = "avoid-writes"
	// AvoidReads moves reads away from the nodes in scope.
	AvoidReads Kind = "avoid-reads"
	// BalanceReads sends each read to the replica that has the fewest requests open
	// at that instant, and keeps new blocks off nodes that have a queue. It follows
	// queues that come and go within a window.
	BalanceReads Kind = "balance-reads"
	// Alert tells the operator of a bad state for which no lever is known.
	Alert Kind = "alert"
)

// Mode says whether a policy is to be acted on. Enforcers act only on Enforce,
// and treat a mode that they do not know as Observe.
type Mode string

const (
	// Observe shows what would be done.
	Observe Mode = "observe"
	// Enforce asks for it to be done.
	Enforce Mode = "enforce"
)

// Source says where a policy came from. Later releases may add sources.
type Source string

// The sources of policies.
const (
	FromModel    Source = "model"     // derived from a bad state
	FromSlowNode Source = "slow-node" // a node is slower than its peers
	FromRule     Source = "rule"      // a rule in the configuration
	FromOperator Source = "operator"  // set by hand
)

// Class is a kind of traffic. Later releases may add classes, and a policy for
// one that an enforcer does not know covers none of its traffic.
type Class string

// The classes of traffic.
const (
	Read   Class = "read"
	Write  Class = "write"
	Repair Class = "repair"
	// Site is what a site fetches from other sites, and the writes that it passes on.
	Site Class = "site"
)

// Policy is one lever, where to pull it, why, and until when. The server has
// already applied thresholds, ramps and caps, so an enforcer does just what it says.
//
// AvoidReads and AvoidWrites concern only the nodes in Scope.Nodes, and none if it
// is empty. They are preferences: an avoided node is still used when it has the
// only copy, or there are too few others for the replica count.
type Policy struct {
	// ID stays the same for as long as the policy means the same, such as
	// "throttle-repair-s3". It has 1 to 256 bytes.
	ID     string `json:"id"`
	Kind   Kind   `json:"kind"`
	Mode   Mode   `json:"mode"`
	Source Source `json:"source,omitempty"`
	Scope  Scope  `json:"scope,omitzero"`
	// Threshold, if set, explains how the server picks Scope.Nodes.
	Threshold *Threshold `json:"threshold,omitempty"`
	// NodeKeep gives, for each avoided node, the share of its normal traffic that
	// it still gets, from 0 to 1. Read it with KeepFor.
	NodeKeep map[string]float64 `json:"node_keep,omitempty"`
	// Keep is, for a throttle, the share of the unthrottled rate that is let
	// through: above 0, and at most 1. For BalanceReads it is the share of reads
	// that are left as they were.
	Keep float64 `json:"keep,omitempty"`
	// Rate, if set, takes the place of Keep: the bytes a second that a throttle
	// lets through at each enforcer.
	Rate float64 `json:"rate,omitempty"`
	// States holds the ids of the states in which the policy applies.
	States []int `json:"states,omitempty"`
	// Reason explains the policy to an operator.
	Reason   string   `json:"reason"`
	Evidence Evidence `json:"evidence,omitzero"`
	// Issued is when the policy came into force and Expires when its lease
	// ends, both by the publisher's clock. Offline analysis leaves them zero.
	Issued  time.Time `json:"issued,omitzero"`
	Expires time.Time `json:"expires,omitzero"`
}

// KeepFor returns the share of its normal traffic that a node gets under a policy
// that avoids nodes: 1 if it is not in scope, and 0 if it is and has no share.
func (p Policy) KeepFor(node string) float64 {
	if !slices.Contains(p.Scope.Nodes, node) {
		return 1
	}
	return p.NodeKeep[node]
}

// Scope is the traffic that a policy covers. Each field that is set narrows it,
// so a throttle with the zero Scope covers everything.
type Scope struct {
	Nodes  []string `json:"nodes,omitempty"`
	Class  Class    `json:"class,omitempty"`
	Bucket string   `json:"bucket,omitempty"`
	// AccessKey is the public id of an S3 key, never its secret.
	AccessKey string `json:"access_key,omitempty"`
}

// Threshold picks nodes by a metric. A node is affected once its metric passes
// Enter, and until it is back past Leave; the gap keeps it from flapping.
type Threshold struct {
	Metric string `json:"metric"`
	// Below is set when low values are the harmful ones, as with free space.
	Below bool    `json:"below,omitempty"`
	Enter float64 `json:"enter"`
	Leave float64 `json:"leave"`
	// OverPeers, if set, makes the policy one that evens out load: a node must also
	// be at this many times the mean over nodes, and is let go below that mean.
	OverPeers float64 `json:"over_peers,omitempty"`
}

// Evidence is what the model knew when it derived a policy.
type Evidence struct {
	// ModelVersion is the number that the server gave the model, or 0 offline.
	ModelVersion int64 `json:"model_version,omitempty"`
	// BadState is the id of the state that the policy is to prevent or end.
	BadState     int    `json:"bad_state"`
	BadStateName string `json:"bad_state_name,omitempty"`
	// Risk is the chance of reaching the bad state from the present one.
	Risk float64 `json:"risk"`
	// Metric is what sets the bad state apart. Normal and InBadState are its
	// typical values outside that state and in it.
	Metric     string  `json:"metric,omitempty"`
	Normal     float64 `json:"normal"`
	InBadState float64 `json:"in_bad_state"`
}
