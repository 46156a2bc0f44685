package store

import (
	"context"
	"fmt"
	"sync"
)

// Locks is a mutex for each name, and takes no memory for a free one.
type Locks struct {
	held sync.Map // name to a channel that unlocking closes
}

// With calls f with name locked, unless ctx ends while it waits.
func (l *Locks) With(ctx context.Context, name string, f func() error) error {
	mine := make(chan struct{})
	for {
		theirs, busy := l.held.LoadOrStore(name, mine)
		if !busy {
			defer close(mine)
			defer l.held.Delete(name)
			return f()
		}
		select {
		case <-theirs.(chan struct{}):
		case <-ctx.Done():
			return fmt.Errorf("gave up waiting for another request on %q: %w; try again", name, ctx.Err())
		}
	}
}
