package store

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
)

// loaders is how many items All loads at once. Each read of storage is a call
// to Vault, and calls that overlap share their system calls.
const loaders = 64

// Mirror keeps what is stored in memory, and loads each item when it is first
// wanted. Whoever changes a name in storage changes it here too, under that
// name's lock. Finding a loaded item does not take the lock.
type Mirror[T any] struct {
	Locks
	Names func(context.Context) ([]string, error) // those stored, sorted
	load  func(ctx context.Context, name string) (*T, error)
	stop  func(*T)

	mu    sync.RWMutex
	items map[string]*T

	// version starts at 1, and goes up with each invalidation.
	version         atomic.Int64
	completeVersion atomic.Int64 // when All last loaded everything
}

// NewMirror returns an empty Mirror. stop ends the work of an item that leaves it.
func NewMirror[T any](
	names func(context.Context) ([]string, error),
	load func(context.Context, string) (*T, error),
	stop func(*T),
) *Mirror[T] {
	m := &Mirror[T]{Names: names, load: load, stop: stop, items: map[string]*T{}}
	m.version.Store(1)
	return m
}

// Peek returns an item if it is loaded, or else nil.
func (m *Mirror[T]) Peek(name string) *T {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.items[name]
}

// Get returns an item, or ErrMissing.
func (m *Mirror[T]) Get(ctx context.Context, name string) (*T, error) {
	return m.Successor(ctx, name, nil)
}

// Successor is Get for a caller that has found old stopped. Whoever stopped it
// holds the lock until the next is in place. The caller takes that one at once,
// and does not queue behind further writers.
func (m *Mirror[T]) Successor(ctx context.Context, name string, old *T) (*T, error) {
	for {
		item := m.Peek(name)
		if item != nil && item != old {
			return item, nil
		}
		ran, err := m.runOrWait(ctx, name, func() (err error) {
			item, err = m.Load(ctx, name)
			return err
		})
		if err != nil {
			return nil, err
		}
		if ran {
			return item, nil
		}
	}
}

// Load is Get for the holder of name's lock.
func (m *Mirror[T]) Load(ctx context.Context, name string) (*T, error) {
	if item := m.Peek(name); item != nil {
		return item, nil
	}
	item, err := m.load(ctx, name)
	if err != nil {
		return nil, err
	}
	m.Set(name, item)
	return item, nil
}

// Set shows item to readers. The caller holds name's lock.
func (m *Mirror[T]) Set(name string, item *T) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.items[name] = item
}

// Remove stops and drops an item. The caller holds name's lock.
func (m *Mirror[T]) Remove(name string) {
	if item := m.Peek(name); item != nil {
		m.stop(item)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.items, name)
}

// Invalidate has an item loaded afresh when it is next wanted.
func (m *Mirror[T]) Invalidate(name string) {
	_ = m.With(context.Background(), name, func() error {
		m.Remove(name)
		m.version.Add(1)
		return nil
	})
}

// Loaded returns the items in memory.
func (m *Mirror[T]) Loaded() []*T {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return slices.Collect(maps.Values(m.items))
}

// Complete reports whether all that is stored is in memory.
func (m *Mirror[T]) Complete() bool { return m.completeVersion.Load() == m.version.Load() }

// All returns every item that can be read, and an error if any cannot. After
// one call without error it does no I/O.
func (m *Mirror[T]) All(ctx context.Context) ([]*T, error) {
	if m.Complete() {
		return m.Loaded(), nil
	}
	version := m.version.Load()
	err := m.loadAll(ctx)
	if err == nil {
		m.completeVersion.Store(version)
	}
	return m.Loaded(), err
}

// loadAll goes on past an item that cannot be read, and returns one of the errors.
func (m *Mirror[T]) loadAll(ctx context.Context) error {
	names, err := m.Names(ctx)
	if err != nil {
		return err
	}
	errs := make([]error, loaders)
	var wg sync.WaitGroup
	for loader := range min(loaders, len(names)) {
		wg.Go(func() {
			for i := loader; i < len(names); i += loaders {
				if _, err := m.Get(ctx, names[i]); UnlessMissing(err) != nil {
					errs[loader] = err
				}
			}
		})
	}
	wg.Wait()
	return cmp.Or(errs...)
}

// Close stops every item.
func (m *Mirror[T]) Close() {
	for _, item := range m.Loaded() {
		m.stop(item)
	}
}
