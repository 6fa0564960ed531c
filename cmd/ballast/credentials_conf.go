package main

import (
	"fmt"
	"strconv"
	"strings"

	"ballast/internal/bus"
)

// natsAccounts returns, for nats-server.conf, the accounts that the built-in NATS makes for itself.
func natsAccounts() string {
	var exports, imports strings.Builder
	for _, subject := range bus.Services {
		fmt.Fprintf(&exports, "      {service: %q, accounts: [BALLAST_SENDERS]}\n", subject)
		fmt.Fprintf(&imports, "      {service: {account: BALLAST, subject: %q}}\n", subject)
	}
	return fmt.Sprintf(`accounts {
  BALLAST {
    jetstream: enabled
    users: [
      # Only the role server goes here.
    ]
    exports: [
%s      {stream: %[3]q, accounts: [BALLAST_SENDERS]}
    ]
  }
  BALLAST_SENDERS {
    users: [
      # Every other role goes here.
    ]
    imports: [
%[2]s      {stream: {account: BALLAST, subject: %[3]q}}
    ]
  }
}
`, &exports, &imports, bus.Inboxes)
}

// natsUser returns one line for a list of users. Names are escaped, so Go's quoting is also that of NATS.
func natsUser(u bus.User, c bus.Credentials) string {
	if u.Role == bus.Server {
		return fmt.Sprintf("{user: %q, password: %q}", c.User, c.Password)
	}
	list := func(subjects []string) string {
		for i, s := range subjects {
			subjects[i] = strconv.Quote(s)
		}
		return strings.Join(subjects, ", ")
	}
	publish, subscribe := u.Permissions()
	return fmt.Sprintf("{user: %q, password: %q, permissions: {publish: [%s], subscribe: [%s]}}", c.User, c.Password, list(publish), list(subscribe))
}
