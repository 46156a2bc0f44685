package auditreport

import (
	"cmp"
	"slices"
	"strings"
	"time"
)

// Change is a write to a connection, a webhook or a mount of the plugin, or an attempt at one.
type Change struct {
	Time       time.Time `json:"time"`
	Path       string    `json:"path"`
	Operation  string    `json:"operation"`
	Outcome    string    `json:"outcome"`
	Fields     []string  `json:"fields"`
	Mount      string    `json:"mount"`
	Connection string    `json:"connection"`
	Caller
	Address string `json:"address"`
	Metadata
	GrantedBy []string `json:"granted_by"`
}

var outcomeNames = map[outcome]string{succeeded: "ok", denied: "denied", failed: "failed", unanswered: "unknown"}

// Changes returns a row for each change or attempt, in order of time.
func (c *Collector) Changes() []Change {
	mounts := c.mountHistory()
	rows := []Change{}
	for _, r := range c.requests {
		t := r.target.Value()
		isChange := t.kind == change
		if t.kind == mountChange {
			t.mount, isChange = mounts.ourMountFor(r)
		}
		if !isChange || r.outcome == forwarded || !r.isNamed || !c.query.covers(r.time, t.mount, t.connection) {
			continue
		}
		rows = append(rows, Change{
			Time:       r.time,
			Path:       t.path,
			Operation:  t.operation,
			Outcome:    outcomeNames[r.outcome],
			Fields:     union(r.more.fields, nil),
			Mount:      t.mount,
			Connection: t.connection,
			Caller:     r.caller.Value(),
			Address:    r.address.Value(),
			Metadata:   metadataOf(r.metadata),
			GrantedBy:  grantedBy(r.policies),
		})
	}
	slices.SortFunc(rows, compareChanges)
	for i := range rows {
		rows[i].Time = shown(rows[i].Time)
	}
	return rows
}

func compareChanges(a, b Change) int {
	order := cmp.Or(
		a.Time.Compare(b.Time),
		strings.Compare(a.Path, b.Path),
		strings.Compare(a.Operation, b.Operation),
		strings.Compare(a.Outcome, b.Outcome),
		slices.Compare(a.Fields, b.Fields),
		a.compare(b.Caller),
		strings.Compare(a.Address, b.Address),
		slices.Compare(a.GrantedBy, b.GrantedBy),
	)
	if order != 0 {
		return order
	}
	return compareMetadata(a.Metadata, b.Metadata)
}
