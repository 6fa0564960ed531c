package wiring

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"ballast/internal/dirlock"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/peer"
	"ballast/internal/storage/route"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/cluster"
	"ballast/internal/storage/upkeep"
)

// Admin is a short visit to a store, beside its gateways or without them. If the
// store is a Local one that is not running, its nodes run for the visit.
type Admin struct {
	contact Contact
	client  *peer.Client
	log     *slog.Logger
	local   Local
	// router is that of the store once it is open, if it is kept on back ends.
	router *route.Router
}

// OpenAdmin reaches the nodes. Close the result.
func OpenAdmin(ctx context.Context, c Contact, log *slog.Logger) (*Admin, error) {
	a := &Admin{contact: c, log: log}
	if err := a.open(ctx); err != nil {
		return nil, errors.Join(err, a.Close())
	}
	return a, nil
}

// Visit lends a store that a gateway has made, for as long as is wanted. It
// starts no nodes, and leaves upkeep to the gateways.
func Visit(ctx context.Context, c Contact, log *slog.Logger, use func(*store.Store) error) (err error) {
	a := &Admin{contact: c, log: log}
	defer func() { err = errors.Join(err, a.Close()) }()
	if err := a.dial(); err != nil {
		return err
	}
	s, _, err := a.openStore(ctx, upkeep.OpenStore, log)
	if err != nil {
		return err
	}
	return use(s)
}

func (a *Admin) open(ctx context.Context) (err error) {
	if a.contact.Local {
		switch err := a.lock(); {
		case err == nil:
			o := LocalOptions{Dir: a.contact.Dir, EngineOptions: EngineOptions{Log: a.log}}
			if a.contact, err = a.local.startNodes(ctx, o); err != nil {
				return err
			}
		case !errors.Is(err, dirlock.ErrLocked):
			return err
		}
	}
	return a.dial()
}

func (a *Admin) dial() (err error) {
	if a.client, err = a.contact.dial(); err == nil {
		a.local.closers.addFunc(a.client.Close)
	}
	return err
}

func (a *Admin) lock() error {
	lock, err := dirlock.Acquire(a.contact.Dir)
	if err == nil {
		a.local.closers.add(lock.Close)
	}
	return err
}

func (a *Admin) catalogMissing() bool {
	return a.contact.Postgres == "" && !exists(a.contact.Catalog())
}

func (a *Admin) openCatalog(ctx context.Context) (*catalog.Catalog, error) {
	c, err := catalog.Open(ctx, a.contact.Catalog())
	if err == nil {
		a.local.closers.add(c.Close)
	}
	return c, err
}

// Catalog opens the catalog, which must be that of a store, so that an operator's command starts none by mistake.
func (a *Admin) Catalog(ctx context.Context) (*catalog.Catalog, error) {
	where := a.contact.Dir
	if a.contact.Postgres != "" {
		where = "this Postgres database"
	}
	missing := fmt.Errorf("there is no catalog in %s; give the --dir of a gateway or demo, or if the catalog is lost run `ballast store rebuild`", where)
	if a.catalogMissing() {
		return nil, missing
	}
	cat, err := a.openCatalog(ctx)
	if err != nil {
		return nil, err
	}
	if state, err := cat.State(ctx); err != nil {
		return nil, err
	} else if state.Roster == 0 {
		return nil, missing
	}
	return cat, nil
}

// Store opens the store, whose catalog must not be outdated. The router is nil unless it is kept on back ends.
func (a *Admin) Store(ctx context.Context) (*store.Store, *route.Router, error) {
	return a.openStore(ctx, upkeep.OpenStore, nil)
}

func (a *Admin) openStore(ctx context.Context, open func(context.Context, store.Options) (*store.Store, error), log *slog.Logger) (*store.Store, *route.Router, error) {
	cat, err := a.Catalog(ctx)
	if err != nil {
		return nil, nil, err
	}
	o := cluster.Options{Catalog: cat, Dialer: a.client, Seeds: a.contact.Nodes, Log: log}
	router, err := a.contact.attachBackends(ctx, &o, &a.local.closers)
	if err != nil {
		return nil, nil, err
	}
	s, err := open(ctx, store.Options{Options: o})
	if err != nil {
		return nil, nil, err
	}
	if a.local.closers.add(s.Close); router != nil {
		router.Start(s.Cluster())
		a.router = router
	}
	return s, router, nil
}

// Upkeep takes an outdated catalog too, since its passes look for that themselves.
func (a *Admin) Upkeep(ctx context.Context, o upkeep.Options) (*upkeep.Upkeep, error) {
	s, _, err := a.openStore(ctx, store.Open, nil)
	if err != nil {
		return nil, err
	}
	return upkeep.New(s.Cluster(), o), nil
}

// CheckDrain is route.Router.CheckDrain, and follows Upkeep. A store on nodes has no guarantees.
func (a *Admin) CheckDrain(ctx context.Context, name string) (guarantees []string, err error) {
	if a.router == nil {
		return nil, nil
	}
	return a.router.CheckDrain(ctx, name)
}

// Rebuild restores the catalog from the nodes. It needs no catalog, dialer or seeds in o.
func (a *Admin) Rebuild(ctx context.Context, o upkeep.RebuildOptions) (r upkeep.Rebuilt, err error) {
	// A gateway would go on writing to the deleted file, and share its journal with the new one.
	if a.catalogMissing() && a.local.Nodes == nil {
		if err := a.lock(); errors.Is(err, dirlock.ErrLocked) {
			return r, fmt.Errorf("%w; stop the gateway or demo whose catalog was deleted, then rebuild", err)
		} else if err != nil {
			return r, err
		}
	}
	if o.Catalog, err = a.openCatalog(ctx); err != nil {
		return r, err
	}
	members := cluster.Options{Catalog: o.Catalog, Dialer: a.client, Seeds: a.contact.Nodes}
	if _, err := a.contact.attachBackends(ctx, &members, &a.local.closers); err != nil {
		return r, err
	}
	o.Dialer, o.Seeds = members.Dialer, members.Seeds
	if r, err = upkeep.RebuildCatalog(ctx, o); err == nil && a.contact.Format == 0 && a.contact.Postgres == "" {
		err = a.contact.Save()
	}
	return r, err
}

// Close ends the visit.
func (a *Admin) Close() error { return a.local.Close() }
