package tokencache

import (
	"context"
	"time"
)

const (
	// The gap between forced replacements doubles from minGap to maxGap, for as
	// long as each report comes within atOnce of the gap's end.
	minGap, maxGap = 5 * time.Second, 5 * time.Minute
	atOnce         = time.Minute
)

// Refresh replaces the token, unless id is given and is no longer the current
// token's. The old token stays, as Reported, until a new one has arrived.
func (c *Cache) Refresh(ctx context.Context, id string) (Result, error) {
	reported, err := c.report(id)
	if err != nil {
		return Result{}, err
	}
	c.Flush()
	c.mu.Lock()
	defer c.mu.Unlock()
	if reported != "" && reported == c.token.Value {
		if !c.reportIsDue() && c.flight == nil && !c.backingOff() {
			return Result{}, c.tooSoon(c.forcedAt)
		}
		if _, err := c.replace(ctx); err != nil {
			return Result{}, err
		}
	}
	return c.get(ctx, 0)
}

// report marks the token if id means it, and then returns its value. A caller
// that is too soon and names no token cannot have seen this one refused.
func (c *Cache) report(id string) (string, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	next := c.forcedAt.Add(c.gap)
	switch {
	case c.left() < MinLife || id != "" && id != c.token.ID():
		return "", nil
	case c.token.Reported:
		return c.token.Value, nil
	case id == "" && now.Before(next):
		return "", c.tooSoon(next)
	case now.Sub(next) < atOnce:
		c.gap = min(2*c.gap, maxGap)
	default:
		c.gap = minGap
	}
	c.forcedAt = now.Add(max(0, next.Sub(now)))
	c.token.Reported = true
	c.wasRead = true
	c.unsaved = true
	c.schedule()
	return c.token.Value, nil
}

func (c *Cache) reportIsDue() bool { return c.token.Reported && !time.Now().Before(c.forcedAt) }

func (c *Cache) tooSoon(until time.Time) *Failure {
	f := &Failure{Class: RateLimited, RetryAfter: time.Until(until), Err: ErrTooSoon}
	if c.gap > 2*minGap {
		f.Err = ErrEachRefused
	}
	return f
}

// trouble is why the token is not being replaced, if it should be. It is never nil
// for a reported token.
func (c *Cache) trouble() *Failure {
	switch {
	case c.failure != nil || !c.token.Reported:
		return c.lastFailure()
	case c.reportIsDue():
		return &Failure{Err: ErrNoAnswer}
	}
	return c.tooSoon(c.forcedAt)
}
