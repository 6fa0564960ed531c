package bus

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/nats-io/nats.go"
)

// Role says what a user may do. Those of enforcers are spelt as in their reports.
type Role string

// A Server may do anything. The others are senders, who can never write a policy.
const (
	Agent   Role = "agent"
	Relay   Role = "relay"
	Node    Role = "node"
	Proxy   Role = "proxy"
	Site    Role = "site"
	Gateway Role = "gateway"
	Server  Role = "server"
)

// Roles lists every role.
var Roles = []Role{Agent, Relay, Node, Proxy, Site, Gateway, Server}

// What senders may ask besides publishing as themselves. Their owners name these subjects too,
// and the tests of "ballast credentials" hold the two together.
var (
	inspecting = []string{"$JS.API.INFO", "$JS.API.STREAM.INFO." + Stream}
	enforcing  = []string{
		"$JS.API.STREAM.INFO.KV_BALLAST_POLICIES", "$JS.API.CONSUMER.CREATE.KV_BALLAST_POLICIES.>",
		"$JS.API.CONSUMER.DELETE.KV_BALLAST_POLICIES.*", "$JS.FC.>", "$JS.API.STREAM.INFO." + enforcerStream,
	}
	linking = []string{"ballast.site.reports"}
	storing = []string{"ballast.store.health", "$JS.API.STREAM.INFO.KV_BALLAST_OUTLOOK", "$JS.API.DIRECT.GET.KV_BALLAST_OUTLOOK.>"}
)

// Services and Inboxes are all that passes between the account of the streams and that of senders.
// They are apart because NATS checks no permission when it answers: beside the streams, a sender
// could have an acknowledgement stored over a policy.
var Services = slices.Concat([]string{ReportSubjects, FeedbackSubjects, enforcerPrefix + "*"}, inspecting, enforcing, linking, storing)

// Inboxes are the subjects on which senders are answered.
const Inboxes = inboxPrefix + ">"

const inboxPrefix = "_BALLAST."

// ErrForbidden is wrapped when a connection's credentials do not cover a subject.
var ErrForbidden = errors.New("wrong credentials")

// User is whom credentials are for: one process, which has a name for each node that it runs.
type User struct {
	Role  Role
	Names []string
}

// String is the user's name in NATS, such as agent:osd-1. NATS needs to know nothing else.
func (u User) String() string {
	tokens := make([]string, len(u.Names))
	for i, name := range u.Names {
		tokens[i] = escape(name, '%')
	}
	return string(u.Role) + ":" + strings.Join(tokens, ",")
}

// ParseUser undoes String.
func ParseUser(text string) (User, bool) {
	role, tokens, _ := strings.Cut(text, ":")
	u := User{Role: Role(role)}
	for token := range strings.SplitSeq(tokens, ",") {
		name, ok := unescape(token)
		if !ok {
			return User{}, false
		}
		u.Names = append(u.Names, name)
	}
	return u, slices.Contains(Roles, u.Role)
}

// Permissions returns the subjects that a sender may publish and subscribe to.
func (u User) Permissions() (publish, subscribe []string) {
	enforces := u.Role != Agent && u.Role != Relay
	for _, name := range u.Names {
		publish = append(publish, ReportSubject(name), FeedbackSubject(name))
		if u.Role == Relay || u.Role == Gateway {
			publish = append(publish, RelaySubject(name))
		}
		if enforces {
			publish = append(publish, enforcerPrefix+EnforcerKey(string(u.Role), name))
		}
	}
	if publish = append(publish, inspecting...); enforces {
		publish = append(publish, enforcing...)
	}
	switch u.Role {
	case Site:
		publish = append(publish, linking...)
	case Gateway:
		publish = slices.Concat(publish, linking, storing)
	default:
	}
	return publish, []string{u.inbox() + ".>"}
}

// inbox is the user's own, so that it cannot read the answers to others.
func (u User) inbox() string {
	sum := sha256.Sum256([]byte(u.String()))
	return inboxPrefix + hex.EncodeToString(sum[:12])
}

// Sender returns whom nc's credentials are for, if they are Ballast's and limit what it may do.
func Sender(nc *nats.Conn) (u User, limited bool) {
	u, ours := ParseUser(nc.Opts.User)
	return u, ours && u.Role != Server
}

// PermittedToEnforce says what is wrong if nc has credentials of Ballast's for another role or
// name. Those of an agent would let an enforcer run and report, but never hear of a policy.
func PermittedToEnforce(nc *nats.Conn, role Role, name string) error {
	if u, limited := Sender(nc); limited && (u.Role != role || !slices.Contains(u.Names, name)) {
		return fmt.Errorf("%w: they are for %s %q, and this is %s %q; make others with `ballast credentials --role %[4]s %[5]q`",
			ErrForbidden, u.Role, strings.Join(u.Names, ", "), role, name)
	}
	return nil
}

// Permitted says what is wrong if nc has credentials of Ballast's that do not cover a subject
// of the stream. NATS would refuse it too, but leave the sender waiting for an answer.
func Permitted(nc *nats.Conn, subject string) error {
	u, limited := Sender(nc)
	if !limited {
		return nil
	}
	if publish, _ := u.Permissions(); slices.Contains(publish, subject) {
		return nil
	}
	o, _ := ParseSubject(subject)
	if slices.Contains(u.Names, o.Sender) {
		return fmt.Errorf("%w: those of %s %q do not cover reports of other nodes; make some with `ballast credentials --role %s %q`",
			ErrForbidden, u.Role, o.Sender, Relay, o.Sender)
	}
	return fmt.Errorf("%w: they are for %s %q, and this is %q; use that name, or make others with `ballast credentials`",
		ErrForbidden, u.Role, strings.Join(u.Names, ", "), o.Sender)
}
