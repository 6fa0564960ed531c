package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/spf13/cobra"

	"ballast/internal/cli"
	"ballast/internal/config"
	"ballast/internal/listen"
	"ballast/internal/server/wiring"
	"ballast/internal/storage/bucketfs"
	"ballast/internal/storage/nfs"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/cluster"
)

func newNFS() *cobra.Command {
	c := config.Default()
	cmd := &cobra.Command{
		Use:   "nfs BUCKET",
		Short: "Export a bucket over NFSv3",
		Long: `Serve a bucket as files and directories, beside the gateway or demo whose --dir is
given. On another host, give --postgres, --join and --secret-file instead.

NFSv3 has no passwords and no encryption: every user of a host that may connect
can read and write the whole bucket. Without --allow, only this host may.`,
		Example: `  ballast nfs photos --dir /tmp/demo
  ballast nfs photos --dir /var/lib/ballast-gateway --allow 10.1.0.0/16 --read-only`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := config.Load(cmd.Flags(), &c); err != nil {
				return err
			}
			return runNFS(cmd.Context(), cmd.OutOrStdout(), args[0], c)
		},
	}
	c.NFS.Bind(cmd.Flags())
	c.Gateway.BindCatalog(cmd.Flags())
	c.Store.BindClient(cmd.Flags())
	config.AddFlag(cmd.Flags())
	return cmd
}

func runNFS(ctx context.Context, out io.Writer, bucket string, c config.File) error {
	o, addr, err := nfsOptions(bucket, c.NFS)
	if err != nil {
		return err
	}
	contact, err := findStore(c)
	if err != nil {
		return err
	}
	return wiring.Visit(ctx, contact, o.Log, func(s *store.Store) error {
		fs, err := bucketfs.Open(ctx, s, bucket, bucketfs.Options{Log: o.Log})
		if errors.Is(err, store.ErrNoBucket) {
			return fmt.Errorf("%w; make it over S3 first, as with `aws s3 mb`", err)
		} else if err != nil {
			return err
		}
		l, err := net.Listen("tcp", addr)
		if err != nil {
			return errors.Join(fmt.Errorf("%w; give another --listen", err), fs.Close(ctx))
		}
		if err := s.Ping(ctx); err != nil {
			o.Log.Warn("the store's nodes must be running", "error", err)
		}
		o.Space = func() (total, free int64) { return space(s.Cluster().View()) }
		printMount(out, l.Addr().(*net.TCPAddr), o)
		err = nfs.Serve(ctx, fs, l, o)
		last, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
		defer cancel()
		return errors.Join(err, fs.Close(last))
	})
}

func nfsOptions(bucket string, c config.NFS) (o nfs.Options, addr string, err error) {
	o.Name, o.ReadOnly, addr = bucket, c.ReadOnly, "127.0.0.1:"+config.NFSPort
	for _, text := range c.Allow {
		network, err := netip.ParsePrefix(text)
		if err != nil {
			return o, "", cli.Usagef("--allow %q: give a network such as 10.1.0.0/16, or one host as 10.1.2.3/32", text)
		}
		o.Allow, addr = append(o.Allow, network), ":"+config.NFSPort
	}
	addr = cmp.Or(c.Listen, addr)
	if err := listen.Check(addr, len(o.Allow) > 0, false); errors.Is(err, listen.ErrExposed) {
		return o, "", cli.Usagef("--listen %s is open to other hosts, and NFS has no passwords; name the networks that may connect with --allow", addr)
	} else if err != nil {
		return o, "", cli.Usagef("--listen: %w", err)
	}
	o.Log, err = cli.Logger(c.LogLevel)
	return o, addr, err
}

func printMount(out io.Writer, addr *net.TCPAddr, o nfs.Options) {
	host, options := addr.IP.String(), fmt.Sprintf("vers=3,tcp,port=%d,mountport=%[1]d", addr.Port)
	if name, err := os.Hostname(); err == nil && addr.IP.IsUnspecified() {
		host = name
	} else if addr.IP.To4() == nil {
		host = "[" + host + "]"
	}
	if o.ReadOnly {
		options += ",ro"
	}
	fmt.Fprintf(out, `Exporting %[1]s. To mount it, or to list it without mounting:
  sudo mount -t nfs -o %[2]s,nolock %[3]s:/%[1]s /mnt
  nfs-ls 'nfs://%[3]s/%[1]s?nfsport=%[4]d&mountport=%[4]d'
`, o.Name, options, host, addr.Port)
}

// space is that of the nodes that take writes, after replication.
func space(v *cluster.View) (total, free int64) {
	for _, n := range v.Select((*cluster.Node).Writable) {
		total, free = total+n.Info.Used+n.Info.Free, free+n.Info.Free
	}
	return total / int64(v.Replicas), free / int64(v.Replicas)
}
