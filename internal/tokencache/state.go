package tokencache

import "time"

// failureMemory is how long a failure is shown for a Cache that has no token and
// no readers. Such a Cache makes no further request that could end the failure.
const failureMemory = 5 * time.Minute

// State is a Cache as seen from outside.
type State struct {
	Snapshot          // whose Token is zero unless it is live
	Failure  *Failure // why there is no new token, while that matters
}

// State does no I/O and does not count as a read.
func (c *Cache) State() State {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := State{Snapshot: c.snapshot, Failure: c.refreshFailure()}
	if c.hasLiveToken() {
		return s
	}
	s.Token = Token{}
	isStale := time.Since(c.lastWanted) >= failureMemory
	if !s.isRejected() && (isStale || c.backoff.failure == nil) {
		s.Failure = nil
	}
	return s
}
