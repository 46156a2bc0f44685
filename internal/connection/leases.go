package connection

import (
	"fmt"
	"sync"

	"github.com/hashicorp/go-hclog"
)

const (
	// Vault keeps each lease in memory until it ends, so a caller that takes
	// more than freeLeases on one token gets the rest for shortLease.
	freeLeases         = 1000
	shortLease Seconds = 5
	// maxCallers bounds how many are counted at once.
	maxCallers = 1024
)

// Caller is who asks for a token.
type Caller struct {
	ID   string // the same for as long as its Vault token is
	Name string // for the log
}

// leaseCounts are the leases that each caller has taken on the current token.
type leaseCounts struct {
	mu       sync.Mutex
	token    string
	byCaller map[string]int
}

// take counts a lease. It reports whether that is over the limit, and whether
// it is the caller's first that is.
func (l *leaseCounts) take(token, caller string) (over, first bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.token != token {
		l.token = token
		l.byCaller = map[string]int{}
	}
	n, known := l.byCaller[caller]
	if known || len(l.byCaller) < maxCallers {
		l.byCaller[caller] = n + 1
		return n >= freeLeases, n == freeLeases
	}
	// The Misra-Gries summary: taking one from every count makes room and keeps
	// the heavy callers. No count is ever too high.
	for other, n := range l.byCaller {
		if n == 1 {
			delete(l.byCaller, other)
		} else if n <= freeLeases {
			l.byCaller[other]--
		}
	}
	return false, false
}

// guard shortens g's lease if caller has taken too many.
func (c *Connection) guard(g *Grant, caller Caller) {
	over, first := c.stats.leases.take(g.Value, caller.ID)
	if first {
		c.manager.mount.Log(hclog.Warn, "a caller takes too many leases, and gets short ones until the next token", "connection", c.Name, "display_name", caller.Name)
	}
	if over {
		c.stats.shortLeases.Add(1)
		g.TTL = min(g.TTL, shortLease)
		g.Warnings = append(g.Warnings, fmt.Sprintf("This Vault token has taken over %d leases on one access token, so they now last %ds. Keep the token between calls, or read with lease=false.", freeLeases, shortLease))
	}
}
