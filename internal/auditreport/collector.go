// Package auditreport says who read and changed what, from the entries of audit logs.
//
// It asks by connection and time, which a log shows in clear, so it needs no audit device's
// salt. Entries can come in any order and more than once: a Collector keeps a few facts of
// each request that a row can depend on, and the reports are made from those at the end.
package auditreport

import (
	"slices"
	"sync"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditlog"
)

// Collector gathers entries. Add is safe for concurrent use, and must come before any report.
type Collector struct {
	query Query

	mu               sync.Mutex
	first, last      time.Time
	timeline         timeline
	devices          devices
	requests         map[key]*request // those that a row can depend on
	mountUses        mountUses
	inLogs, inPeriod activity
	unwraps          map[key]unwrap // by the wrapping token that was used
	otherNames       set            // in the catalog, under which the query's access token was handed out
	responseIDs      responseIDs
	unseen           []string     // those of the query's callers that no entry has had
	tokens           *vaultTokens // nil unless the query wants them
}

// NewCollector returns a collector for the reports that answer q.
func NewCollector(q Query) *Collector {
	c := &Collector{
		query:      q,
		timeline:   timeline{},
		devices:    devices{disabled: map[key]disabling{}, answered: map[key]bool{}},
		requests:   map[key]*request{},
		mountUses:  mountUses{},
		unwraps:    map[key]unwrap{},
		otherNames: set{},
		unseen:     union(q.Callers, nil),
	}
	if q.WantsTokens {
		c.tokens = newVaultTokens(q)
	}
	return c
}

// Add takes in an entry of any engine.
func (c *Collector) Add(e *auditlog.Entry) {
	id, r := c.requestOf(e)

	c.mu.Lock()
	defer c.mu.Unlock()
	c.first = earlier(c.first, e.Time)
	c.last = later(c.last, e.Time)
	c.timeline.add(e.Time)
	c.devices.add(e)
	c.unseen = slices.DeleteFunc(c.unseen, func(wanted string) bool { return isIn(wanted, e) })
	if r != nil {
		c.addRequest(id, r)
	}
	if isUnwrap(e) {
		c.addUnwrap(e)
	} else if r == nil && c.query.isShownBy(e) {
		c.otherNames.add(e.Request.MountType)
	}
	if c.tokens != nil {
		c.tokens.add(e, r != nil)
	}
}

func (c *Collector) addRequest(id key, r *request) {
	t := r.target.Value()
	if r.hasResponse {
		c.responseIDs.add(id, t.path, r.time)
	}
	if t.kind != mountChange {
		c.mountUses.add(r)
		c.inLogs.add(r)
		if c.query.coversTime(r.time) {
			c.inPeriod.add(r)
		}
	}
	if !c.query.needs(r) {
		return
	}
	if known := c.requests[id]; known != nil {
		known.merge(r)
		return
	}
	c.requests[id] = r
}

// Span gives the times of the first and the last entry, of any engine. Both are zero if there is none.
func (c *Collector) Span() (first, last time.Time) { return c.first, c.last }

// UnseenCallers returns those of the query's callers that match nobody in any entry, of any engine or time.
func (c *Collector) UnseenCallers() []string { return c.unseen }
