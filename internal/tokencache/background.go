package tokencache

import "time"

// schedule sets the timer for the next background refresh, or clears it. Only a live
// token that someone has read is refreshed in the background.
func (c *Cache) schedule() {
	if c.timer != nil {
		c.timer.Stop()
		c.timer = nil
	}
	if !c.wasRead || c.flight != nil || c.isClosed() {
		return
	}
	var timer *time.Timer
	timer = time.AfterFunc(c.untilNextRequest(), func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.timer == timer {
			c.workers.Go(func() { c.refreshInBackground(timer) })
		}
	})
	c.timer = timer
}

func (c *Cache) untilNextRequest() time.Duration {
	switch {
	case c.backoff.failure != nil:
		return c.backoff.remaining()
	case c.snapshot.isRejected(): // A restart has ended its back-off.
		return 0
	case c.snapshot.Token.RefreshForced:
		return min(c.untilBackgroundRefresh(), time.Until(c.throttle.due))
	}
	return c.untilBackgroundRefresh()
}

// untilBackgroundRefresh is early enough for the new token to arrive before the old
// one falls under the refresh threshold. It is late enough that, by default, a token
// serves three quarters of its lifetime. No token is refreshed in its first second.
func (c *Cache) untilBackgroundRefresh() time.Duration {
	life := c.snapshot.Token.lifetime()
	remaining := c.remaining()
	age := life - remaining
	lead := max(life/30, 2*time.Second) + jitter(life/30)
	return max(remaining-c.refreshThreshold()-lead, time.Second-age)
}

// refreshInBackground makes the request that timer was set for, once the Group has
// room for it. It does nothing if the timer has been replaced meanwhile.
func (c *Cache) refreshInBackground(timer *time.Timer) {
	select {
	case c.group.backgroundSemaphore <- struct{}{}:
		defer func() { <-c.group.backgroundSemaphore }()
	case <-c.ctx.Done():
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.timer == timer && c.flight == nil && c.hasLiveToken() {
		c.await(c.ctx, c.startRequest())
	}
}
