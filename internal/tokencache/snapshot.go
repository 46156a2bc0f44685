package tokencache

import (
	"context"
	"time"
)

// Snapshot is what a Cache needs to carry on in another process. It leaves out a
// transient failure, since the next read tries again at once.
type Snapshot struct {
	Token Token
	CredentialState
	LastSuccess time.Time
	// HistoryLostAt is when the stored Snapshot was found damaged, so that LastSuccess
	// is unknown. It is zero again once a token has been issued.
	HistoryLostAt time.Time
}

// Restore returns a Cache that carries on from a stored Snapshot.
func (g *Group) Restore(settings Settings, s Snapshot) *Cache {
	s.Token = s.Token.withMonotonicDeadline(g.wallClock())
	c := &Cache{group: g, saver: newSaver(), settings: settings, snapshot: s}
	c.ctx, c.cancel = context.WithCancel(g.ctx)
	if !s.HistoryLostAt.IsZero() {
		c.saver.noteChange() // The next save overwrites the damaged entry.
	}
	return c
}

// New returns a Cache for credentials that replace those of previous, with the
// token that verified them, if any. Its first Flush replaces whatever was stored.
func (g *Group) New(settings Settings, previous Snapshot, verified Token) *Cache {
	previous.Token = Token{}
	previous.CredentialState = CredentialState{Untried: true, RejectedSince: previous.RejectedSince}
	c := g.Restore(settings, previous)
	c.saver.noteChange()
	if verified.Value != "" {
		c.succeed(verified)
	}
	return c
}

// Snapshot does no I/O.
func (c *Cache) Snapshot() Snapshot {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.snapshot
}

// Flush saves the Cache if it has changed since the last save that succeeded.
// Settings.Save logs its own errors.
func (c *Cache) Flush() {
	// Close waits for a save and does not cancel it, but flush cancels one after
	// storageTimeout. That write can still land. It cannot undo a later save or
	// delete, because Vault runs the writes to one key in order.
	c.saver.flush(c.group.ctx, c.save)
}

func (c *Cache) save(ctx context.Context) error {
	if c.isClosed() {
		return ErrClosed
	}
	c.mu.Lock()
	s := c.snapshot
	save := c.settings.Save
	c.mu.Unlock()
	return save(ctx, s)
}
