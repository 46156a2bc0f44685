package tokencache

import (
	"cmp"
	"maps"
	"sync"
	"time"
)

// maxTries bounds the new credentials that get a try within one wait.
const maxTries = 16

// Client is whom a wait belongs to, whichever Cache or write was told of it.
type Client struct{ Server, ID string }

// limits are the waits that servers have asked for.
type limits struct {
	mu       sync.Mutex
	byClient map[Client]*limit
}

type limit struct {
	until time.Time
	tried map[[32]byte]bool // the credentials sent since it began
}

// impose has s's client wait for d, unless it is to wait longer already.
func (l *limits) impose(s Settings, d time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	maps.DeleteFunc(l.byClient, func(_ Client, old *limit) bool { return !old.until.After(now) })
	current := cmp.Or(l.byClient[s.Client], &limit{tried: map[[32]byte]bool{}})
	if until := now.Add(min(d, MaxWait)); until.After(current.until) {
		current.until = until
	}
	current.tried[s.Credentials] = true
	l.byClient[s.Client] = current
}

// wait is how long a request must wait. New credentials get one try without,
// so that a wait cannot block a rotation.
func (l *limits) wait(s Settings, isNew bool) time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	current := l.byClient[s.Client]
	if current == nil {
		return 0
	}
	if isNew && !current.tried[s.Credentials] && len(current.tried) < maxTries {
		current.tried[s.Credentials] = true
		return 0
	}
	return max(0, time.Until(current.until))
}
