package host

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

var errSpaceHung = errors.New("a file system does not answer; look for a failed disk, or leave it out with mounts")

// mount is a path on a file system. Mounts with the same pool share their space.
type mount struct{ path, pool string }

type space struct {
	path              string
	free, usedPercent float64
	mounted           mounted
}

// mounted changes when a path is unmounted or becomes read-only.
type mounted struct {
	id    unix.Fsid
	flags uint64
}

type spaceReading struct {
	spaces []space
	err    error
}

// readSpace asks from another goroutine, and only one at a time. A file system on
// a dying disk may never answer, just when the other metrics matter most.
func (p *Plugin) readSpace(ctx context.Context, r *reading) error {
	if p.space != nil {
		select {
		case <-p.space: // too late to be of use
		default:
			return errSpaceHung
		}
	}
	answer := make(chan spaceReading, 1)
	p.space = answer
	go func() { answer <- p.spaces() }()

	var got spaceReading
	select {
	case got = <-answer:
		p.space = nil
	case <-ctx.Done():
		return errSpaceHung
	}
	if len(got.spaces) == 0 {
		return got.err
	}
	var free, fullest float64
	for _, s := range got.spaces {
		free, fullest = free+s.free, max(fullest, s.usedPercent)
	}
	r.gauge("disk_free_bytes", free)
	r.gauge("disk_used_percent", fullest)
	if p.o.PerDevice {
		for _, s := range got.spaces {
			r.gauge("disk_free_bytes"+label("mount", s.path), s.free)
			r.gauge("disk_used_percent"+label("mount", s.path), s.usedPercent)
		}
	}
	return got.err
}

func (p *Plugin) spaces() spaceReading {
	if spaces, same := p.sameSpaces(); same {
		return spaceReading{spaces: spaces}
	}
	got := p.searchSpaces()
	if p.found, p.searched = got.spaces, time.Now(); got.err != nil {
		p.searched = time.Time{}
	}
	return got
}

// sameSpaces measures what the last search found, unless that is old or one of them has changed.
func (p *Plugin) sameSpaces() (spaces []space, same bool) {
	if time.Since(p.searched) >= recheckEvery {
		return nil, false
	}
	for _, before := range p.found {
		now, err := statSpace(p.o.Root, before.path)
		if err != nil || now.mounted != before.mounted {
			return nil, false
		}
		spaces = append(spaces, now)
	}
	return spaces, true
}

func (p *Plugin) searchSpaces() (got spaceReading) {
	var mounts []mount
	for _, path := range p.o.Mounts {
		mounts = append(mounts, mount{path, path})
	}
	discover := len(mounts) == 0
	if discover {
		mounts, got.err = p.system.mounts()
	}
	counted := map[string]bool{}
	for _, m := range mounts {
		if counted[m.pool] {
			continue
		}
		switch s, err := statSpace(p.o.Root, m.path); {
		case err == nil:
			got.spaces, counted[m.pool] = append(got.spaces, s), true
		case discover && (errors.Is(err, fs.ErrPermission) || errors.Is(err, fs.ErrNotExist)):
			// Hosts have mounts that only root or a container may see.
		default:
			got.err = errors.Join(got.err, err)
		}
	}
	return got
}

// statSpace counts as df does: blocks reserved for root are neither free nor used.
func statSpace(root, path string) (space, error) {
	var s unix.Statfs_t
	if err := unix.Statfs(filepath.Join(root, path), &s); err != nil {
		return space{}, fmt.Errorf("%s: %w", path, err)
	}
	used, free := float64(s.Blocks-s.Bfree), float64(s.Bavail)
	return space{path, free * blockBytes(&s), percent(used, max(used+free, 1)), mounted{s.Fsid, uint64(s.Flags)}}, nil
}
