package backend

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/hashicorp/vault/sdk/logical"
)

// registry keeps the entries under one storage prefix in memory, and loads
// each when it is first wanted.
type registry[T any] struct {
	storage logical.Storage
	prefix  string
	load    func(ctx context.Context, name string) (*T, error) // nil if there is none

	// names is held while an item is loaded or replaced, so that memory and
	// storage change together. Finding a loaded item does not take it.
	names keyedLock

	mu       sync.RWMutex
	items    map[string]*T
	complete bool // everything stored is in items
	forgets  int
}

// get returns the named item, or nil if there is none.
func (r *registry[T]) get(ctx context.Context, name string) (*T, error) {
	if item := r.peek(name); item != nil {
		return item, nil
	}
	return r.getSettled(ctx, name)
}

// getSettled is get, after any replacement that is under way.
func (r *registry[T]) getSettled(ctx context.Context, name string) (*T, error) {
	return r.replace(ctx, name, func(item *T) (*T, error) {
		if item != nil {
			return item, nil
		}
		return r.load(ctx, name)
	})
}

// replace puts what change returns in place of the loaded item, unless change
// fails. Either item can be nil.
func (r *registry[T]) replace(ctx context.Context, name string, change func(loaded *T) (*T, error)) (*T, error) {
	unlock, err := r.names.lock(ctx, name)
	if err != nil {
		return nil, err
	}
	defer unlock()
	item, err := change(r.peek(name))
	if err != nil {
		return nil, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case item == nil:
		delete(r.items, name)
	case r.items == nil:
		r.items = map[string]*T{name: item}
	default:
		r.items[name] = item
	}
	return item, nil
}

// forget has the named item loaded afresh when it is next wanted.
func (r *registry[T]) forget(ctx context.Context, name string, release func(*T)) {
	// With no deadline on the lock, replace cannot fail.
	_, _ = r.replace(context.WithoutCancel(ctx), name, func(item *T) (*T, error) {
		if item != nil {
			release(item)
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		delete(r.items, name)
		r.complete = false
		r.forgets++
		return nil, nil
	})
}

func (r *registry[T]) peek(name string) *T {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.items[name]
}

func (r *registry[T]) loaded() []*T {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return slices.Collect(maps.Values(r.items))
}

func (r *registry[T]) isComplete() bool {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.complete
}

// all returns every item that can be read, and an error if any cannot. After
// one call without error it does no I/O.
func (r *registry[T]) all(ctx context.Context) ([]*T, error) {
	r.mu.RLock()
	complete, forgets := r.complete, r.forgets
	r.mu.RUnlock()
	if complete {
		return r.loaded(), nil
	}
	names, err := r.list(ctx)
	for _, name := range names {
		if _, getErr := r.get(ctx, name); getErr != nil {
			err = getErr
		}
	}
	r.mu.Lock()
	r.complete = err == nil && r.forgets == forgets
	r.mu.Unlock()
	return r.loaded(), err
}

// list returns the stored names, sorted.
func (r *registry[T]) list(ctx context.Context) ([]string, error) {
	names, err := r.storage.List(ctx, r.prefix)
	if err != nil {
		return nil, storageError("list", r.prefix, err)
	}
	slices.Sort(names)
	return names, nil
}

// keyedLock is a mutex for each name, and takes no memory for a free one.
type keyedLock struct {
	held sync.Map // name to a channel that unlocking closes
}

func (l *keyedLock) lock(ctx context.Context, name string) (unlock func(), _ error) {
	mine := make(chan struct{})
	for {
		theirs, busy := l.held.LoadOrStore(name, mine)
		if !busy {
			return func() { l.held.Delete(name); close(mine) }, nil
		}
		select {
		case <-theirs.(chan struct{}):
		case <-ctx.Done():
			return nil, fmt.Errorf("gave up waiting for another request on %q: %w; try again", name, ctx.Err())
		}
	}
}
