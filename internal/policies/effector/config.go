package effector

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/http"
	"slices"
	"time"

	"ballast/internal/config"
	"ballast/policies"
)

const (
	// maxEffectors bounds the effectors of a runner.
	maxEffectors    = 100
	maxTimeout      = 10 * time.Minute
	defaultTimeout  = 30 * time.Second
	defaultInterval = 30 * time.Second
)

// effector is a checked config.Effector.
type effector struct {
	config.Effector
	// uses holds the placeholders in the apply commands.
	uses map[string]bool
	http *http.Client
}

func compile(list []config.Effector) ([]*effector, error) {
	if len(list) > maxEffectors {
		return nil, fmt.Errorf("%d effectors are past the limit of %d", len(list), maxEffectors)
	}
	var all []*effector
	for i, c := range list {
		if c.Name == "" {
			return nil, fmt.Errorf("effector %d needs a name", i+1)
		} else if slices.ContainsFunc(all, func(e *effector) bool { return e.Name == c.Name }) {
			return nil, fmt.Errorf("two effectors are named %q; rename one", c.Name)
		}
		c.Timeout, c.Interval = cmp.Or(c.Timeout, defaultTimeout), cmp.Or(c.Interval, defaultInterval)
		e := &effector{Effector: c}
		if err := e.check(); err != nil {
			return nil, fmt.Errorf("effector %q: %w", c.Name, err)
		}
		all = append(all, e)
	}
	return all, nil
}

func (e *effector) check() error {
	kinds := []policies.Kind{"", policies.Throttle, policies.AvoidReads, policies.AvoidWrites, policies.Alert}
	classes := []policies.Class{"", policies.Read, policies.Write, policies.Repair, policies.Site}
	hasCommands := len(e.Apply)+len(e.Revert) > 0
	switch v := e.Value; {
	case !slices.Contains(kinds, policies.Kind(e.Kind)):
		return fmt.Errorf("kind is %.40q; write throttle, avoid-reads, avoid-writes or alert", e.Kind)
	case !slices.Contains(classes, policies.Class(e.Class)):
		return fmt.Errorf("class is %.40q; write read, write, repair or site", e.Class)
	case e.Class != "" && e.Kind != string(policies.Throttle):
		return errors.New("class goes only with kind: throttle")
	case e.Timeout < 0 || e.Timeout > maxTimeout || e.Interval < 0:
		return fmt.Errorf("timeout must be from 0 to %s, and interval must not be negative", maxTimeout)
	case v != nil && !(v.Closed >= 0 && v.Open >= 0 && v.Open != v.Closed && !math.IsInf(v.Open+v.Closed, 0)):
		return errors.New("value needs two different numbers, closed and open, that are not negative")
	case v != nil && (v.Decimals < 0 || v.Decimals > 9):
		return errors.New("value.decimals must be from 0 to 9")
	case hasCommands == (e.Webhook != ""):
		return errors.New("it needs either a webhook, or apply and revert commands")
	case hasCommands:
		return e.checkCommands()
	}
	return e.checkWebhook()
}
