package auditreport

import "time"

// endOfTime is after any time that a log can have.
var endOfTime = time.Date(10_000, 1, 2, 0, 0, 0, 0, time.UTC)

// period includes both its ends. Its zero value has no time in it.
type period struct{ from, to time.Time }

func (p period) has(t time.Time) bool { return !t.Before(p.from) && !t.After(p.to) }

func (p period) overlaps(other period) bool {
	return !other.to.Before(p.from) && !other.from.After(p.to)
}

func (p period) length() time.Duration { return p.to.Sub(p.from) }

func (p period) with(other period) period {
	return period{earlier(p.from, other.from), later(p.to, other.to)}
}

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

func timeText(t time.Time) string { return shown(t).Format(time.RFC3339) }
