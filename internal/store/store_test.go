package store

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/vault/sdk/logical"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/mounttest"
)

type pair struct{ A, B int }

func tableWith(t *testing.T, stored string) Table[pair] {
	table := Table[pair]{Mount: mounttest.New(t, &mounttest.Disk{}, nil), Prefix: "p/"}
	require.NoError(t, table.Mount.Storage.Put(t.Context(), &logical.StorageEntry{Key: "p/a", Value: []byte(stored)}))
	return table
}

func TestTable_DecodesOverDefaultsAndIgnoresUnknownFields(t *testing.T) {
	table := tableWith(t, `{"version":1,"data":{"A":1,"Later":3}}`)
	got, err := table.Get(t.Context(), "a", pair{B: 9})
	require.NoError(t, err)
	assert.Equal(t, pair{A: 1, B: 9}, got)

	_, err = table.Get(t.Context(), "other", pair{})
	assert.ErrorIs(t, err, ErrMissing)
}

func TestTable_AnEntryThatItCannotReadIsAnError(t *testing.T) {
	for name, tc := range map[string]struct{ stored, want string }{
		"a newer format": {stored: `{"version":2,"data":{"A":1}}`, want: "stored in format 2"},
		"the wrong type": {stored: `{"version":1,"data":"hidden"}`, want: "p/a is damaged"},
		"cut short":      {stored: `{"version":1,"da`, want: "p/a is damaged"},
		"no version":     {stored: `{"data":{"A":1}}`, want: "p/a is damaged"},
		"empty":          {stored: `{}`, want: "p/a is damaged"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := tableWith(t, tc.stored).Get(t.Context(), "a", pair{})
			require.ErrorContains(t, err, tc.want)
			assert.NotContains(t, err.Error(), "hidden")
		})
	}
}

// counting is a Cache of a and b that takes a second to load each.
func counting() (c *Cache[string], loads, stops *atomic.Int64) {
	loads = new(atomic.Int64)
	stops = new(atomic.Int64)
	names := func(context.Context) ([]string, error) { return []string{"a", "b"}, nil }
	return NewCache(names, func(_ context.Context, name string) (*string, error) {
		loads.Add(1)
		time.Sleep(time.Second)
		return &name, nil
	}, func(*string) { stops.Add(1) }), loads, stops
}

func TestCache_LoadsEachItemOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, loads, stops := counting()
		var wg sync.WaitGroup
		for range 10 {
			wg.Go(func() {
				all, err := c.All(t.Context())
				assert.Len(t, all, 2)
				assert.NoError(t, err)
			})
		}
		wg.Wait()
		c.Close()
		assert.Equal(t, int64(2), loads.Load())
		assert.Equal(t, int64(2), stops.Load())
		assert.True(t, c.IsComplete(), "%d loads, %d stops, complete %v", loads.Load(), stops.Load(), c.IsComplete())
	})
}

func TestCache_AnInvalidationDuringAllIsNotLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, loads, stops := counting()
		_, _ = c.Get(t.Context(), "a")
		time.AfterFunc(time.Millisecond, func() { c.Invalidate("a") })
		_, _ = c.All(t.Context())
		all, _ := c.All(t.Context())
		assert.Len(t, all, 2)
		assert.Equal(t, int64(3), loads.Load())
		assert.Equal(t, int64(1), stops.Load())
	})
}

func TestLocks_HoldUpOnlyTheirOwnNameUntilTheDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var l Locks
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		free := func() error { return nil }
		_ = l.With(ctx, "a", func() error {
			other := l.With(ctx, "b", free)
			same := l.With(ctx, "a", free)
			assert.NoError(t, other)
			assert.ErrorIs(t, same, context.DeadlineExceeded)
			return nil
		})
		err := l.With(ctx, "a", free)
		assert.NoError(t, err)
	})
}

func TestCache_AReaderWaitsForOneWriterAndNotForThoseBehindIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, _, _ := counting()
		var wg sync.WaitGroup
		defer wg.Wait()
		for range 50 {
			wg.Go(func() {
				_ = c.With(t.Context(), "a", func() error {
					time.Sleep(time.Second)
					c.Set("a", new(string))
					return nil
				})
			})
		}
		synctest.Wait()
		began := time.Now()
		first, _ := c.Get(t.Context(), "a")
		second, _ := c.GetNewer(t.Context(), "a", first)
		took := time.Since(began)
		assert.Equal(t, 2*time.Second, took)
		assert.NotSame(t, first, second)
	})
}

func TestCache_DoesNoIOOnceComplete(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, _, _ := counting()
		_, _ = c.All(t.Context())
		c.Names = nil
		all, err := c.All(t.Context())
		assert.Len(t, all, 2)
		assert.NoError(t, err)
	})
}

func TestCache_GetNewerReturnsAnItemThatWasNotReplaced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, _, _ := counting()
		item, _ := c.Get(t.Context(), "a")
		next, err := c.GetNewer(t.Context(), "a", item)
		assert.Same(t, item, next)
		assert.NoError(t, err)
	})
}

func TestWriteError_SaysToRestartANodeThatIsStuckInSetup(t *testing.T) {
	overGRPC := errors.New("rpc error: " + logical.ErrSetupReadOnly.Error())
	err := writeError("write", "config/a", overGRPC)
	assert.ErrorContains(t, err, "restart the node")
	assert.NotErrorIs(t, err, ErrMayBeStored)
}

func TestTable_OnlyAFailedChangeMayHaveBeenStored(t *testing.T) {
	disk := &mounttest.Disk{}
	disk.Failing.Store(new("p/"))
	disk.Unreadable.Store(new("p/"))
	table := Table[pair]{Mount: mounttest.New(t, disk, nil), Prefix: "p/"}

	assert.ErrorIs(t, table.Put(t.Context(), "a", pair{}), ErrMayBeStored)
	assert.ErrorIs(t, table.Delete(t.Context(), "a"), ErrMayBeStored)
	_, err := table.Get(t.Context(), "a", pair{})
	assert.EqualError(t, err, "cannot read p/a in storage: bad sector; check Vault's storage and try again")
	_, err = table.Names(t.Context())
	assert.EqualError(t, err, "cannot list p/ in storage: bad sector; check Vault's storage and try again")
}
