package auditreport

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"time"
)

// timeline has the seconds in which any log has an entry. For each minute, it has a bit for each second.
type timeline map[int64]uint64

func (line timeline) add(t time.Time) {
	minute := t.Truncate(time.Minute).Unix()
	line[minute] |= 1 << (t.Unix() - minute)
}

// within gives those of a period, in order.
func (line timeline) within(p period) iter.Seq[time.Time] {
	return func(yield func(time.Time) bool) {
		for _, minute := range slices.Sorted(maps.Keys(line)) {
			for second := range int64(60) {
				if line[minute]&(1<<second) == 0 {
					continue
				}
				t := time.Unix(minute+second, 0).UTC()
				if p.has(t) && !yield(t) {
					return
				}
			}
		}
	}
}

// Silence is a stretch of the query's period in which no log has an entry, of any engine.
// A quiet Vault and a lost log look alike.
type Silence struct{ From, To time.Time }

// Length is in whole seconds.
func (s Silence) Length() time.Duration { return s.To.Sub(s.From) }

// Silences returns those that are longer than a limit, with the longest first.
func (c *Collector) Silences(longerThan time.Duration, now time.Time) (silences []Silence) {
	p := c.expectedPeriod(now)
	if p.from.IsZero() {
		return nil
	}
	from := p.from
	endAt := func(to time.Time) {
		if s := (Silence{from, to}); s.Length() > longerThan {
			silences = append(silences, s)
		}
		from = to
	}
	for t := range c.timeline.within(p) {
		endAt(t)
	}
	endAt(p.to)
	slices.SortStableFunc(silences, func(a, b Silence) int { return cmp.Compare(b.Length(), a.Length()) })
	return silences
}

// expectedPeriod is the part of the query's period for which there should be logs.
func (c *Collector) expectedPeriod(now time.Time) period {
	since, until := c.query.Since, c.query.Until
	switch {
	case !until.IsZero() && !until.After(now):
	case !since.IsZero():
		until = now
	default:
		until = c.last
	}
	return period{shown(cmp.Or(since, c.first)), shown(until)}
}
