package main

import (
	"fmt"
	"slices"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditlog"
)

// damage sorts the problems of one log by the entries around them. In a log that is in order of
// time, those say whether a lost entry can have been of the period.
type damage struct {
	since, until time.Time

	last         time.Time // of the last entry so far; zero if there is none
	lastLine     int
	newest       time.Time
	isOutOfOrder bool

	all, inside, outside problems
	pending              problems // No entry has followed them yet.
	isPendingLate        bool     // One of those is of a line before the last entry.
}

func (d *damage) addProblem(p auditlog.Problem) {
	one := problemGroup{first: p, count: 1, lastLine: p.Line}
	d.all.add(one)
	d.pending.add(one)
	d.isPendingLate = d.isPendingLate || p.Line < d.lastLine
}

func (d *damage) addEntry(at time.Time, line int) {
	if d.pending != nil {
		d.sortPending(at)
	}
	// Vault dates an entry a moment before it writes it.
	d.isOutOfOrder = d.isOutOfOrder || d.newest.Sub(at) > time.Minute
	if at.After(d.newest) {
		d.newest = at
	}
	d.last = at
	d.lastLine = line
}

// sortPending is given the time of the entry that follows them.
func (d *damage) sortPending(next time.Time) {
	isBefore := !d.last.IsZero() && d.last.Before(d.since) && next.Before(d.since)
	isAfter := d.isAfterThePeriod(d.last) && d.isAfterThePeriod(next) && !d.isPendingLate
	into := &d.inside
	if isBefore || isAfter {
		into = &d.outside
	}
	for _, group := range d.pending {
		group.next = next
		into.add(group)
		d.all.find(group.first).next = next
	}
	d.pending = nil
	d.isPendingLate = false
}

func (d *damage) isAfterThePeriod(t time.Time) bool { return !d.until.IsZero() && !t.Before(d.until) }

// inPeriod returns the problems that are not known to be outside it.
func (d *damage) inPeriod() problems {
	some := slices.Clone(d.inside)
	for _, group := range d.pending {
		some.add(group)
	}
	return some
}

// problems has a group for each cause, however many lines have it.
type problems []problemGroup

type problemGroup struct {
	first    auditlog.Problem
	count    int
	lastLine int
	next     time.Time // of the entry that follows the last of them
}

// find returns the group of p's cause, which it adds if there is none.
func (all *problems) find(p auditlog.Problem) *problemGroup {
	i := slices.IndexFunc(*all, func(g problemGroup) bool { return g.first.Cause == p.Cause })
	if i < 0 {
		i = len(*all)
		*all = append(*all, problemGroup{first: p})
	}
	return &(*all)[i]
}

func (all *problems) add(later problemGroup) {
	group := all.find(later.first)
	group.count += later.count
	group.lastLine = later.lastLine
	group.next = later.next
}

func (all problems) sentences(file string) []string {
	return each(all, func(g problemGroup) string {
		sentence := fmt.Sprintf("%s:%d: %s.", file, g.first.Line, g.first.Cause)
		if g.count > 1 {
			sentence += fmt.Sprintf(" This holds for %d lines, of which the last is line %d.", g.count, g.lastLine)
		}
		if !g.next.IsZero() {
			sentence += fmt.Sprintf(" The next entry is of %s.", timeText(g.next))
		}
		return sentence
	})
}
