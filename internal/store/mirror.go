package store

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
)

// Mirror keeps what is stored in memory, and loads each item when it is first
// wanted. Whoever changes a name in storage changes it here too, under that
// name's lock. Finding a loaded item does not take the lock.
type Mirror[T any] struct {
	Locks
	names func(context.Context) ([]string, error)
	load  func(ctx context.Context, name string) (*T, error)
	stop  func(*T)

	mu       sync.RWMutex
	items    map[string]*T
	complete bool // everything stored is in items
	forgets  int
}

// NewMirror returns an empty Mirror. stop ends the work of an item that leaves it.
func NewMirror[T any](names func(context.Context) ([]string, error), load func(context.Context, string) (*T, error), stop func(*T)) *Mirror[T] {
	return &Mirror[T]{names: names, load: load, stop: stop, items: map[string]*T{}}
}

// Peek returns an item if it is loaded, or else nil.
func (m *Mirror[T]) Peek(name string) *T {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.items[name]
}

// Get returns an item, or ErrMissing.
func (m *Mirror[T]) Get(ctx context.Context, name string) (item *T, err error) {
	if item = m.Peek(name); item == nil {
		err = m.With(ctx, name, func() (err error) {
			item, err = m.Load(ctx, name)
			return err
		})
	}
	return item, err
}

// Load is Get for the holder of name's lock.
func (m *Mirror[T]) Load(ctx context.Context, name string) (item *T, err error) {
	if item = m.Peek(name); item == nil {
		if item, err = m.load(ctx, name); err == nil {
			m.Set(name, item)
		}
	}
	return item, err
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
		m.mu.Lock()
		defer m.mu.Unlock()
		m.complete, m.forgets = false, m.forgets+1
		return nil
	})
}

// Loaded returns the items in memory, and whether those are all that is stored.
func (m *Mirror[T]) Loaded() (items []*T, complete bool) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return slices.Collect(maps.Values(m.items)), m.complete
}

// All returns every item that can be read, and an error if any cannot. After
// one call without error it does no I/O.
func (m *Mirror[T]) All(ctx context.Context) (items []*T, err error) {
	m.mu.RLock()
	complete, forgets := m.complete, m.forgets
	m.mu.RUnlock()
	if !complete {
		var names []string
		names, err = m.names(ctx)
		for _, name := range names {
			_, getErr := m.Get(ctx, name)
			err = cmp.Or(UnlessMissing(getErr), err)
		}
		m.mu.Lock()
		m.complete = err == nil && m.forgets == forgets
		m.mu.Unlock()
	}
	items, _ = m.Loaded()
	return items, err
}

// Names returns the stored names, sorted.
func (m *Mirror[T]) Names(ctx context.Context) ([]string, error) { return m.names(ctx) }

// Close stops every item.
func (m *Mirror[T]) Close() {
	items, _ := m.Loaded()
	for _, item := range items {
		m.stop(item)
	}
}
