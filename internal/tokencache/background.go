package tokencache

import "time"

// schedule sets the timer for the next background request, or clears it. Only
// a live token that someone has read is replaced in the background.
func (c *Cache) schedule() {
	if c.timer != nil {
		c.timer.Stop()
		c.timer = nil
	}
	if !c.wasRead || c.flight != nil || c.ctx.Err() != nil {
		return
	}
	wait := time.Until(c.nextTry)
	if c.failure == nil {
		wait = c.untilRenewal()
	}
	if c.failure == nil && c.token.Reported {
		wait = min(wait, time.Until(c.forcedAt))
	}
	var timer *time.Timer
	timer = time.AfterFunc(wait, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if current := timer; c.timer == current {
			c.workers.Go(func() { c.renew(current) })
		}
	})
	c.timer = timer
}

// untilRenewal starts early enough for the new token to arrive before the old
// one falls under its margin, and late enough that by default a token serves
// three quarters of its life.
func (c *Cache) untilRenewal() time.Duration {
	life := c.token.lifetime()
	left := c.left()
	lead := max(life/30, 2*time.Second) + jitter(life/30)
	return max(left-c.margin()-lead, time.Second-(life-left))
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
	if c.timer == timer && c.flight == nil && c.left() >= MinLife {
		c.await(c.ctx, c.start())
	}
}
