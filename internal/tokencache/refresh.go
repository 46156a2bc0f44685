package tokencache

import (
	"context"
	"time"
)

// ForceRefresh replaces the token, unless id is given and is not the current token's.
// Until the new token arrives, readers get the old one with RefreshForced set.
func (c *Cache) ForceRefresh(ctx context.Context, id string) (Result, error) {
	markedToken, err := c.markForRefresh(id)
	if err != nil {
		return Result{}, err
	}
	c.Flush()
	c.mu.Lock()
	defer c.mu.Unlock()
	if markedToken != "" && markedToken == c.snapshot.Token.Value {
		if err := c.awaitForcedRefresh(ctx); err != nil {
			return Result{}, err
		}
	}
	return c.get(ctx, 0)
}

// markForRefresh schedules a forced refresh, and returns the value of the token that
// it is for. It returns nothing if id is another token's. A caller that gives no id
// within the throttle's interval gets an error and schedules nothing, since it
// probably means the previous token.
func (c *Cache) markForRefresh(id string) (string, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	namesAnother := id != "" && id != c.snapshot.Token.ID()
	switch {
	case !c.hasLiveToken() || namesAnother:
		return "", nil
	case c.snapshot.Token.RefreshForced:
		return c.snapshot.Token.Value, nil
	case id == "" && time.Now().Before(c.throttle.nextAllowed()):
		return "", c.throttle.tooSoon(c.throttle.nextAllowed())
	}
	c.throttle.schedule()
	c.snapshot.Token.RefreshForced = true
	c.wasRead = true
	c.saver.noteChange()
	c.schedule()
	return c.snapshot.Token.Value, nil
}

func (c *Cache) awaitForcedRefresh(ctx context.Context) error {
	isThrottled := !c.throttle.isDue() && c.flight == nil && c.backoff.remaining() == 0
	if isThrottled {
		return c.throttle.tooSoon(c.throttle.due)
	}
	_, err := c.awaitRefresh(ctx)
	return err
}

func (c *Cache) forcedRefreshIsDue() bool {
	return c.snapshot.Token.RefreshForced && c.throttle.isDue()
}

// refreshFailure says why the Cache has no new token, and is nil if nothing is wrong.
// It is never nil while the token has RefreshForced set.
func (c *Cache) refreshFailure() *Failure {
	switch {
	case c.backoff.failure != nil:
		return c.backoff.lastFailure()
	case c.snapshot.isRejected():
		return c.snapshot.rejection()
	case c.forcedRefreshIsDue():
		return &Failure{Err: ErrNoAnswer}
	case c.snapshot.Token.RefreshForced:
		return c.throttle.tooSoon(c.throttle.due)
	}
	return nil
}
