package tokencache

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestTheGapDoublesUntilAQuietSpell(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var g reportGap
		for i, seconds := range []time.Duration{0, 5, 10, 20, 40, 80, 160, 300, 300} {
			g.admit()
			wait := time.Until(g.due)
			if wait != seconds*time.Second || g.isDue() != (wait == 0) {
				t.Errorf("report %d waits %s, want %ds", i, wait, seconds)
			}
			if blamesApplication := errors.Is(g.tooSoon(g.due), ErrEachRefused); blamesApplication != (i >= 2) {
				t.Errorf("report %d: %v", i, g.tooSoon(g.due))
			}
			time.Sleep(wait)
		}
		time.Sleep(maxGap + quietSpell)
		g.admit()
		if !g.isDue() || time.Until(g.end()) != minGap {
			t.Errorf("after a quiet spell: %+v", g)
		}
	})
}

func TestNoReportWaitsLongerThanTheLongestGap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var g reportGap
		for range 20 {
			g.admit()
			g.tokenReplaced()
		}
		time.Sleep(time.Minute)
		g.tokenReplaced() // by a renewal, which answers no report
		g.admit()
		if wait := time.Until(g.due); wait != maxGap-time.Minute {
			t.Errorf("a report waits %s", wait)
		}
	})
}
