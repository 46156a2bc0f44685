// Package auditreport says who read and changed what, from the entries of audit logs.
//
// It asks by connection and time, which a log shows in clear, so it needs no audit device's
// salt. Entries can come in any order and more than once: a Collector keeps a few facts of
// each request, and the reports are made from those at the end.
package auditreport

import (
	"sync"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditlog"
)

// Collector gathers entries. Add is safe for concurrent use, and must come before any report.
type Collector struct {
	query Query

	mu          sync.Mutex
	first, last time.Time
	requests    map[key]*request // to the plugin, and to change any mount
	unwraps     map[key]unwrap   // by the wrapping token that was used
	otherNames  set              // in the catalog, under which the query's access token was handed out
	tokens      *vaultTokens     // nil unless the query wants them
}

// NewCollector returns a collector for the reports that answer q.
func NewCollector(q Query) *Collector {
	c := &Collector{query: q, requests: map[key]*request{}, unwraps: map[key]unwrap{}, otherNames: set{}}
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
	if known := c.requests[id]; known != nil {
		known.merge(r)
		return
	}
	c.requests[id] = r
}

// Span gives the times of the first and the last entry, of any engine. Both are zero if there is none.
func (c *Collector) Span() (first, last time.Time) { return c.first, c.last }

// Gaps says why any report may be incomplete, though every line was read.
func (c *Collector) Gaps() []string {
	var inLogs, inPeriod activity
	for _, r := range c.requests {
		inLogs.add(r)
		if c.query.coversTime(r.time) {
			inPeriod.add(r)
		}
	}
	switch {
	case c.first.IsZero():
		return []string{"No audit entry could be read."}
	case !inLogs.hasRequest:
		return []string{"No entry is of the plugin named " + c.query.Plugin + ". If it has another name in the catalog, give that with -plugin."}
	case inLogs.isOfAStandby(), inPeriod.isOfAStandby():
		return []string{"These logs are a standby's, which only forwarded the plugin's requests. Add the active node's log."}
	}
	return nil
}

// activity is what happened to the plugin's requests.
type activity struct{ hasRequest, hasForwarded, hasServed bool }

func (a *activity) add(r *request) {
	t := r.target.Value()
	if t.kind == mountChange {
		return
	}
	a.hasRequest = true
	a.hasForwarded = a.hasForwarded || r.outcome == forwarded
	// A standby denies requests, and gives help, by itself.
	a.hasServed = a.hasServed || (r.outcome == succeeded || r.outcome == failed) && t.operation != "help"
}

func (a *activity) isOfAStandby() bool { return a.hasForwarded && !a.hasServed }

// earlier takes a zero time for none.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

// shown is a time as reports give it. Two devices log one request a moment apart.
func shown(t time.Time) time.Time { return t.UTC().Truncate(time.Second) }
