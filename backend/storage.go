package backend

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/hashicorp/vault/sdk/logical"
)

// Storage keys are one of these and a name. docs/architecture.md gives the format.
const (
	configPrefix   = "config/"
	tokenPrefix    = "token/"
	reminderPrefix = "reminder/"
	webhookPrefix  = "webhook/"
)

// formatVersion goes up when an older binary would misread an entry.
const formatVersion = 1

type envelope[T any] struct {
	Version int `json:"version"`
	Data    T   `json:"data"`
}

// readEntry decodes the entry at key over *into, so that fields it lacks keep
// their values.
func readEntry[T any](ctx context.Context, s logical.Storage, key string, into *T) (found bool, _ error) {
	entry, err := s.Get(ctx, key)
	if err != nil {
		return false, storageError("read", key, err)
	}
	if entry == nil {
		return false, nil
	}
	// The decoder's errors are left out because they can quote the entry.
	var e envelope[json.RawMessage]
	err = json.Unmarshal(entry.Value, &e)
	switch {
	case e.Version > formatVersion:
		return false, fmt.Errorf("%s is stored in format %d and this plugin reads up to %d; run the newer plugin that wrote it", key, e.Version, formatVersion)
	case err != nil || e.Version < 1 || json.Unmarshal(e.Data, into) != nil:
		return false, fmt.Errorf("%s is damaged in storage; delete the connection or webhook and write it again", key)
	}
	return true, nil
}

func writeEntry[T any](ctx context.Context, s logical.Storage, key string, data T) error {
	entry, err := logical.StorageEntryJSON(key, envelope[T]{formatVersion, data})
	if err != nil {
		return err
	}
	return storageError("write", key, s.Put(ctx, entry))
}

func deleteEntry(ctx context.Context, s logical.Storage, key string) error {
	return storageError("delete", key, s.Delete(ctx, key))
}

func storageError(verb, key string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot %s %s in storage: %w; check Vault's storage and try again", verb, key, err)
}
