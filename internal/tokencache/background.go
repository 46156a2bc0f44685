package tokencache

import "time"

// schedule sets the timer for the next background request, or clears it. Only
// a live token that someone has read is replaced in the background.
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
			c.workers.Go(func() { c.renew(timer) })
		}
	})
	c.timer = timer
}

func (c *Cache) untilNextRequest() time.Duration {
	switch {
	case c.backoff.failure != nil:
		return c.backoff.remaining()
	case c.known.Token.Reported:
		return min(c.untilRenewal(), time.Until(c.gap.due))
	}
	return c.untilRenewal()
}

// untilRenewal starts early enough for the new token to arrive before the old
// one falls under its margin, and late enough that by default a token serves
// three quarters of its life. No token is replaced in its first second.
func (c *Cache) untilRenewal() time.Duration {
	life := c.known.Token.lifetime()
	left := c.left()
	age := life - left
	lead := max(life/30, 2*time.Second) + jitter(life/30)
	return max(left-c.margin()-lead, time.Second-age)
}

// renew makes the request that timer stood for, once the Group has room.
func (c *Cache) renew(timer *time.Timer) {
	select {
	case c.group.background <- struct{}{}:
		defer func() { <-c.group.background }()
	case <-c.ctx.Done():
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.timer == timer && c.flight == nil && c.hasLiveToken() {
		c.await(c.ctx, c.startRequest())
	}
}
