// Package store is the storage engine: S3's model of buckets and versioned
// keys, over blocks that are replicated on nodes. docs/store-design.md gives
// the invariants and the order of a write.
package store

import (
	"errors"

	"ballast/internal/storage/catalog"
	"ballast/internal/storage/store/cluster"
)

// The catalog's nouns, so that callers need only this package.
type (
	// Bucket is a named set of keys.
	Bucket = catalog.Bucket
	// Versioning says what becomes of a key's old versions.
	Versioning = catalog.Versioning
	// Object is one version of a key.
	Object = catalog.Object
	// Condition restricts a change by the key's latest version.
	Condition = catalog.Condition
	// Upload is a multipart upload in progress.
	Upload = catalog.Upload
	// Part is one part of an Upload.
	Part = catalog.Part
	// Deleted says what Delete did.
	Deleted = catalog.Deleted
	// Query selects a page of a listing.
	Query = catalog.Query
	// Page is one page of a listing.
	Page[T any] = catalog.Page[T]
)

// The catalog's constants.
const (
	Unversioned = catalog.Unversioned
	Enabled     = catalog.Enabled
	Suspended   = catalog.Suspended
	NullVersion = catalog.NullVersion
	MaxPage     = catalog.MaxPage
)

// Limits on input.
const (
	MaxKey = 1024
	// MaxMetadata bounds the names and values of an object's metadata with its
	// checksum, and a bucket's settings.
	MaxMetadata = 64 << 10
	MaxParts    = 10000
	// MinPartSize applies to every part but the last.
	MinPartSize = 5 << 20
	// maxExtents keeps a version's record within what a node accepts. With
	// blocks of the default size it allows 1 TiB.
	maxExtents = 1 << 18
)

// Errors come wrapped. One from a caller's reader or hook is wrapped likewise.
var (
	ErrNoBucket       = catalog.ErrNoBucket
	ErrBucketExists   = catalog.ErrBucketExists
	ErrBucketNotEmpty = catalog.ErrBucketNotEmpty
	ErrNoKey          = catalog.ErrNoKey
	ErrNoVersion      = catalog.ErrNoVersion
	ErrNoUpload       = catalog.ErrNoUpload
	ErrPrecondition   = catalog.ErrPrecondition

	ErrBucketName = errors.New("invalid bucket name")
	ErrKeyTooLong = errors.New("the key is too long")
	// ErrInvalid is any other bad argument.
	ErrInvalid          = errors.New("invalid argument")
	ErrMetadataTooLarge = errors.New("the metadata is too large")
	ErrTooLarge         = errors.New("the object is too large")
	ErrRange            = errors.New("the range lies outside the object")
	// ErrDeleteMarker means that a version id names a delete marker.
	ErrDeleteMarker = errors.New("the version is a delete marker")
	// ErrInvalidPart means that a part is missing or has another ETag.
	ErrInvalidPart  = errors.New("no such part")
	ErrPartOrder    = errors.New("parts are not in ascending order")
	ErrPartTooSmall = errors.New("a part before the last is too small")

	// ErrFull means that too few nodes have room.
	ErrFull = cluster.ErrFull
	// ErrBusy means that nodes are overloaded; retry more slowly.
	ErrBusy = cluster.ErrBusy
	// ErrUnavailable means that too few nodes answered, or that the write lost
	// a race with upkeep; retry. The change may have taken effect all the same.
	ErrUnavailable = cluster.ErrUnavailable
	// ErrUnreadable means that no node gave a good copy of a block.
	ErrUnreadable = cluster.ErrUnreadable
)

// Written describes a body that has been read to its end.
type Written struct {
	Size int64
	MD5  [16]byte
}

// Seal runs after a body's last byte and before the commit. It returns the
// checksum to keep, or an error that refuses the write.
type Seal func(Written) (checksum string, err error)

// PutOptions adjusts Put, Append and Overwrite. The zero value is fine.
type PutOptions struct {
	Metadata  map[string]string
	Condition Condition
	Seal      Seal
}

// CopyOptions adjusts Copy. Metadata and Checksum are those of the new object:
// pass the source's to keep them.
type CopyOptions struct {
	Metadata  map[string]string
	Checksum  string
	Condition Condition
}

// CompleteOptions adjusts CompleteUpload.
type CompleteOptions struct {
	Condition Condition
	// Seal is given the upload and the chosen parts before the commit. It
	// returns the object's checksum, or an error that refuses the completion.
	Seal func(Upload, []Part) (checksum string, err error)
	// Metadata, unless nil, replaces the upload's.
	Metadata map[string]string
}
