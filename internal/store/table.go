// Package store keeps versioned entries in Vault's storage, and a copy of them
// in memory.
package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/vault/sdk/logical"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/mount"
)

// formatVersion goes up when an older binary would misread an entry.
const formatVersion = 1

// ErrMissing says that nothing is stored under a name.
var ErrMissing = errors.New("does not exist")

// ErrMayBeStored is in the error of a failed Put or Delete that can still take effect,
// as one does on Raft if the node loses its quorum and then regains it.
var ErrMayBeStored = errors.New("the change may have been stored all the same, " +
	"so check Vault's storage and repeat the request until it succeeds")

var errStuckInSetup = errors.New("this Vault node started without the plugin, " +
	"so restart the node with the plugin's file in place")

var errDamaged = errors.New("is damaged in storage; delete the connection or webhook and write it again")

type envelope[T any] struct {
	Version int `json:"version"`
	Data    T   `json:"data"`
}

// Table is the entries under one prefix. docs/architecture.md gives the format.
type Table[T any] struct {
	Mount  *mount.Mount
	Prefix string
}

// Get decodes an entry over defaults, so that fields it lacks keep their values.
func (t Table[T]) Get(ctx context.Context, name string, defaults T) (T, error) {
	key := t.Prefix + name
	entry, err := t.Mount.Storage.Get(ctx, key)
	if err != nil {
		return defaults, readError("read", key, err)
	}
	if entry == nil {
		return defaults, ErrMissing
	}
	err = decode(entry.Value, &defaults)
	if err != nil {
		return defaults, fmt.Errorf("%s %w", key, err)
	}
	return defaults, nil
}

// decode leaves the JSON decoder's errors out, because they can quote the entry.
func decode[T any](value []byte, into *T) error {
	var e envelope[json.RawMessage]
	err := json.Unmarshal(value, &e)
	if e.Version > formatVersion {
		const newer = "is stored in format %d and this plugin reads up to %d; run the newer plugin that wrote it"
		return fmt.Errorf(newer, e.Version, formatVersion)
	}
	if err != nil || e.Version < 1 {
		return errDamaged
	}
	if json.Unmarshal(e.Data, into) != nil {
		return errDamaged
	}
	return nil
}

// GetOptional is Get for an entry that the plugin can work without. It returns the
// zero T for a missing entry, and logs and returns ifDamaged for a damaged one.
func (t Table[T]) GetOptional(ctx context.Context, name string, ifDamaged T) (T, error) {
	var empty T
	data, err := t.Get(ctx, name, empty)
	if errors.Is(err, errDamaged) {
		t.Mount.Log(hclog.Warn, "a damaged entry is treated as empty", "key", t.Prefix+name)
		return ifDamaged, nil
	}
	return data, IgnoreMissing(err)
}

// Put stores an entry.
func (t Table[T]) Put(ctx context.Context, name string, data T) error {
	entry, err := logical.StorageEntryJSON(t.Prefix+name, envelope[T]{Version: formatVersion, Data: data})
	if err != nil {
		return err
	}
	err = t.Mount.Storage.Put(ctx, entry)
	return writeError("write", entry.Key, err)
}

// Delete removes an entry without reading it, so it can remove a damaged one.
func (t Table[T]) Delete(ctx context.Context, name string) error {
	err := t.Mount.Storage.Delete(ctx, t.Prefix+name)
	return writeError("delete", t.Prefix+name, err)
}

// Names returns the stored names, sorted.
func (t Table[T]) Names(ctx context.Context) ([]string, error) {
	names, err := t.Mount.Storage.List(ctx, t.Prefix)
	return slices.Sorted(slices.Values(names)), readError("list", t.Prefix, err)
}

// IgnoreMissing returns err, or nil if it is ErrMissing.
func IgnoreMissing(err error) error {
	if errors.Is(err, ErrMissing) {
		return nil
	}
	return err
}

func readError(verb, key string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot %s %s in storage: %w; check Vault's storage and try again", verb, key, err)
}

func writeError(verb, key string, err error) error {
	if err == nil {
		return nil
	}
	remedy := ErrMayBeStored
	// Vault never ends the setup of a mount whose plugin did not start with the node, even
	// once a reload has started it. Storage errors cross gRPC as text.
	if strings.Contains(err.Error(), logical.ErrSetupReadOnly.Error()) {
		remedy = errStuckInSetup
	}
	return fmt.Errorf("cannot %s %s in storage: %w; %w", verb, key, err, remedy)
}
