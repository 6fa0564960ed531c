//go:build soak && linux && amd64

package e2e

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
)

// roomy is the size of a disk that is not full. Only what is used takes memory.
const roomy = 4 << 30

// mountKeeper keeps a tmpfs at $1 until its standard input closes, which the kernel sees
// to however the test binary ends.
const mountKeeper = `
mount -t tmpfs -o size=$2,mode=755 ballast-soak "$1" 2>&1 || exit
echo mounted
read -r _
umount -l "$1" && rmdir "$1"
`

// smallDisk is a directory that can be filled, if it could be mounted.
type smallDisk struct {
	t       *testing.T
	dir     string
	mounted bool
}

func newSmallDisk(t *testing.T) *smallDisk {
	// TMPDIR may be closed to the user that Postgres runs as.
	dir, err := os.MkdirTemp("/tmp", "ballast-soak-disk-") //nolint:usetesting // as above
	check(t, err)
	keeper := exec.Command("/bin/sh", "-c", mountKeeper, "keeper", dir, fmt.Sprint(roomy))
	keeper.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	lifeline, err := keeper.StdinPipe()
	check(t, err)
	output, err := keeper.StdoutPipe()
	check(t, err)
	check(t, keeper.Start())
	t.Cleanup(func() {
		_ = lifeline.Close()
		_ = keeper.Wait() // what it has left cannot be removed
		check(t, os.RemoveAll(dir))
	})
	said, _ := bufio.NewReader(output).ReadString('\n')
	return &smallDisk{t, dir, said == "mounted\n"}
}

func (d *smallDisk) resize(bytes uint64) error {
	return syscall.Mount("", d.dir, "", syscall.MS_REMOUNT, fmt.Sprint("size=", bytes))
}

// fill shrinks the disk to a little over what it holds, and takes the rest.
func (d *smallDisk) fill() (free func()) {
	var fs syscall.Statfs_t
	check(d.t, syscall.Statfs(d.dir, &fs))
	check(d.t, d.resize((fs.Blocks-fs.Bfree)*uint64(fs.Bsize)+64<<20))
	filler, err := os.Create(filepath.Join(d.dir, "filler"))
	check(d.t, err)
	defer filler.Close()
	for zeros := make([]byte, 1<<20); err == nil; {
		_, err = filler.Write(zeros)
	}
	if !errors.Is(err, syscall.ENOSPC) {
		d.t.Fatal(err)
	}
	return func() { check(d.t, errors.Join(os.Remove(filler.Name()), d.resize(roomy))) }
}
