package tokencache

import "time"

const (
	minGap = 5 * time.Second
	maxGap = 5 * time.Minute
	// quietSpell is how long after a gap's end a report starts the gaps afresh.
	quietSpell = time.Minute
)

// reportGap keeps forced replacements apart, by a gap that doubles while each new
// token is reported at once, and has no report wait for more than maxGap.
type reportGap struct {
	due    time.Time     // when the last report was, or is to be, acted on
	length time.Duration // from then until the next can be
}

// end is the earliest time at which a new report can be acted on.
func (g *reportGap) end() time.Time { return g.due.Add(g.length) }

// admit takes a report, which is due now or at the end of the gap.
func (g *reportGap) admit() {
	now := time.Now()
	end := g.end()
	if now.Sub(end) < quietSpell {
		g.length = min(2*g.length, maxGap)
	} else {
		g.length = minGap
	}
	g.due = now
	if end.After(now) {
		g.due = end
	}
}

// tokenReplaced answers a report that was still waiting, so that the next gap
// starts now.
func (g *reportGap) tokenReplaced() {
	if !g.isDue() {
		g.due = time.Now()
	}
}

func (g *reportGap) isDue() bool { return !time.Now().Before(g.due) }

// tooSoon is the answer to a report that must wait until the given time.
func (g *reportGap) tooSoon(until time.Time) *Failure {
	cause := ErrTooSoon
	if g.length > 2*minGap {
		cause = ErrEachRefused
	}
	return &Failure{Class: RateLimited, RetryAfter: time.Until(until), Err: cause}
}
