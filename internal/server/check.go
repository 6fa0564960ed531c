package server

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"

	"ballast/internal/config"
	"ballast/internal/listen"
	"ballast/internal/policies/effector"
	"ballast/internal/server/analysis"
	"ballast/internal/server/forecaster"
	"ballast/internal/server/notify"
	"ballast/internal/server/pilot"
)

// Check returns what Open would refuse in c, each fault under its section. It reads
// the files that c names, but binds, connects to and creates nothing.
func Check(c config.File) (faults []error) {
	note := func(section string, err error) {
		if err != nil {
			faults = append(faults, fmt.Errorf("%s: %w", section, err))
		}
	}
	log := slog.New(slog.DiscardHandler)
	settings, err := analysis.NewSettings(c.Model)
	if note("model", err); err == nil {
		note("server", validate(c, settings.History.Window))
		_, err = pilot.Configure(c.Policy, settings, c.Server.History)
		note("policy", err)
		_, err = forecaster.New(forecaster.Options{Settings: settings, Config: c.Placement, Log: log})
		note("placement", err)
		note("remote_write", (&Server{config: c, log: log}).openRemoteWrite())
	}
	s := c.Server
	_, err = newGuard(s)
	note("server", err)
	note("server.listen", advise(listen.Check(s.Listen, s.TokenFile+s.ReadTokenFile != "", s.Insecure), "--listen", s.Listen, "--token-file"))
	if s.NATSListen != "" {
		note("server.nats_listen", advise(listen.Check(s.NATSListen, c.NATS.TokenFile != "", s.Insecure), "--nats-listen", s.NATSListen, "--nats-token-file"))
	}
	_, err = effector.New(effector.Options{Effectors: c.Effectors})
	note("effectors", err)
	c.Notify.ExternalURL = cmp.Or(c.Notify.ExternalURL, "http://"+config.DefaultListen)
	_, err = notify.New(c.Notify, log)
	note("notify", err)
	return faults
}

// advise adds what to do to a refusal of an exposed address.
func advise(err error, flag, addr, tokenFlag string) error {
	if errors.Is(err, listen.ErrExposed) {
		return exposed(flag, addr, tokenFlag)
	}
	return err
}
