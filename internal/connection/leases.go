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
	taken, known := l.byCaller[caller]
	if !known && len(l.byCaller) == maxCallers {
		l.makeRoom()
		return false, false
	}
	l.byCaller[caller] = taken + 1
	return taken >= freeLeases, taken == freeLeases
}

// makeRoom takes one from every count, which drops the light callers and keeps
// the heavy ones (the Misra-Gries summary). No count is ever too high.
func (l *leaseCounts) makeRoom() {
	for other, n := range l.byCaller {
		if n == 1 {
			delete(l.byCaller, other)
		} else if n <= freeLeases {
			l.byCaller[other]--
		}
	}
}

// countLease shortens g's lease if caller has taken too many.
func (c *Connection) countLease(g *Grant, caller Caller) {
	if g.TTL <= shortLease {
		return
	}
	over, first := c.stats.leases.take(g.Value, caller.ID)
	if first {
		const message = "a caller takes too many leases, and gets short ones until the next token"
		c.manager.mount.Log(hclog.Warn, message, "connection", c.Name, "display_name", caller.Name)
	}
	if over {
		const warning = "This Vault token has taken over %d leases on one access token, so they now last %ds. " +
			"Keep the token between calls, or read with lease=false."
		c.stats.shortLeases.Add(1)
		g.TTL = min(g.TTL, shortLease)
		g.Warnings = append(g.Warnings, fmt.Sprintf(warning, freeLeases, shortLease))
	}
}
