package blocktest

import (
	"context"

	"ballast/internal/storage/block"
	"ballast/internal/storage/peer"
)

// Over returns a node as a block back end that makes its calls with r.
func Over(p peer.Peer, r peer.Request) block.Backend { return backend{p, r} }

type backend struct {
	peer peer.Peer
	r    peer.Request
}

func (b backend) Put(ctx context.Context, id block.ID, data []byte) error {
	return b.peer.PutBlock(ctx, b.r, id, data)
}

func (b backend) Get(ctx context.Context, id block.ID, buf []byte) ([]byte, error) {
	return b.peer.GetBlock(ctx, b.r, id, buf)
}

func (b backend) Delete(ctx context.Context, id block.ID, token block.Token) error {
	return b.peer.DeleteBlock(ctx, b.r, id, token)
}

func (b backend) List(ctx context.Context, from block.ID, limit int) (block.Page, error) {
	return b.peer.ListBlocks(ctx, b.r, from, limit)
}
