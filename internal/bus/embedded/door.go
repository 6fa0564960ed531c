package embedded

import (
	"crypto/subtle"
	"errors"
	"math"
	"reflect"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"ballast/internal/bus"
)

// rereadEvery is how soon a revocation takes effect.
const rereadEvery = time.Second

// door lets in the holders of the token, and of the credentials that derive from it.
type door struct {
	token, tokenFile string
	// opened is closed once senders is set.
	opened  chan struct{}
	senders *server.Account

	// mu keeps a login from slipping between a revocation and the search for its users.
	mu     sync.RWMutex
	issuer *bus.Issuer
}

func newDoor(token, tokenFile string) (*door, error) {
	issuer, err := bus.NewIssuer(tokenFile)
	return &door{token: token, tokenFile: tokenFile, opened: make(chan struct{}), issuer: issuer}, err
}

// open makes the senders' account. It must follow the server's start, which turns
// JetStream on for the global account only if there is no other.
func (d *door) open(ns *server.Server) (err error) {
	defer close(d.opened)
	if d.senders, err = ns.RegisterAccount("SENDERS"); err != nil {
		return err
	}
	streams := ns.GlobalAccount()
	for _, subject := range bus.Services {
		err = errors.Join(err, streams.AddServiceExport(subject, nil), d.senders.AddServiceImport(streams, subject, subject))
	}
	return errors.Join(err, streams.AddStreamExport(bus.Inboxes, nil), d.senders.AddStreamImport(streams, bus.Inboxes, ""))
}

// Check is called by NATS for each login.
func (d *door) Check(c server.ClientAuthentication) bool {
	login := c.GetOpts()
	if subtle.ConstantTimeCompare([]byte(login.Token), []byte(d.token)) == 1 {
		return true
	}
	// NATS would list the client under this key, where a revocation could not find it.
	if login.Nkey != "" {
		return false
	}
	<-d.opened
	d.mu.RLock()
	defer d.mu.RUnlock()
	u, ok := d.issuer.Verify(login.Username, login.Password)
	if !ok || u.Role == bus.Server {
		return ok
	}
	publish, subscribe := u.Permissions()
	c.RegisterUser(&server.User{Username: login.Username, Account: d.senders, Permissions: &server.Permissions{
		Publish: &server.SubjectPermission{Allow: publish}, Subscribe: &server.SubjectPermission{Allow: subscribe},
	}})
	return true
}

// watch applies revocations until stop is closed.
func (d *door) watch(ns *server.Server, log *logger, stop <-chan struct{}) {
	var failing bool
	for tick := time.Tick(rereadEvery); ; {
		select {
		case <-stop:
			return
		case <-tick:
			err := d.reread(ns, log)
			if err != nil && !failing {
				log.Errorf("revocations are not being applied: %v", err)
			}
			failing = err != nil
		}
	}
}

func (d *door) reread(ns *server.Server, log *logger) error {
	before := d.issuer
	now, err := before.Reread(d.tokenFile)
	if err != nil || reflect.DeepEqual(now, before) {
		return err
	}
	d.mu.Lock()
	d.issuer = now
	d.mu.Unlock()
	all, err := ns.Connz(&server.ConnzOptions{Username: true, Limit: math.MaxInt32})
	if err != nil {
		return err
	}
	for _, c := range all.Conns {
		u, ours := bus.ParseUser(c.AuthorizedUser)
		old, _ := before.Issue(u) // what cannot be issued is not verified either
		if _, valid := now.Verify(old.User, old.Password); ours && !valid && ns.DisconnectClientByID(c.Cid) == nil {
			log.Warnf("disconnected %s, whose credentials are revoked", c.AuthorizedUser)
		}
	}
	return nil
}
