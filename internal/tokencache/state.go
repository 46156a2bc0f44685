package tokencache

import "time"

const (
	// failureMemory is how long a passing failure matters when no reader meets it.
	failureMemory = 5 * time.Minute
	// seenPrecision keeps an outage to one save a minute.
	seenPrecision = time.Minute
)

// State is a Cache as seen from outside.
type State struct {
	Snapshot          // whose Token is zero unless it is live
	Failure  *Failure // why there is no new token, while that matters
}

// State does no I/O and does not count as a read.
func (c *Cache) State() State {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := State{Snapshot: c.known}
	if !c.hasLiveToken() {
		s.Token = Token{}
	}
	isRecent := c.group.wall().Sub(s.FailureSeen) < failureMemory
	if s.hasRefusal() || s.Token.Reported || isRecent {
		s.Failure = c.whyNotReplaced()
	}
	return s
}

// noteFailureSeen reports whether that has changed the Snapshot.
func (c *Cache) noteFailureSeen() bool {
	now := c.group.wall()
	if now.Sub(c.known.FailureSeen).Abs() < seenPrecision {
		return false
	}
	c.known.FailureSeen = now
	c.saver.noteChange()
	return true
}

// noteReader keeps a failure in mind for as long as readers meet it.
func (c *Cache) noteReader() {
	if c.backoff.failure == nil || c.isClosed() {
		return
	}
	if c.noteFailureSeen() {
		c.workers.Go(c.Flush)
	}
}
