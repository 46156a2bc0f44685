package backend

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

// consumer calls the API once a second, and reads again only when its lease ends.
type consumer struct {
	*fixture
	refreshesOn401 bool

	creds    reply
	leaseEnd time.Time
}

func (c *consumer) hold(creds reply) {
	c.creds = creds
	c.leaseEnd = time.Now().Add(creds.lease.TTL)
}

// call reports whether the API took the consumer's token, at once or on a retry.
func (c *consumer) call() bool {
	if !time.Now().Before(c.leaseEnd) {
		c.hold(c.read("creds/a"))
	}
	if !c.sim.Live(c.creds.text("access_token")) && c.refreshesOn401 {
		c.hold(c.write("refresh/a", data{"token_id": c.creds.text("token_id")}))
	}
	return c.sim.Live(c.creds.text("access_token"))
}

// longestGap is the longest that its calls fail in a row, over the given time.
func (c *consumer) longestGap(over time.Duration) time.Duration {
	var gap, longest time.Duration
	for range over / time.Second {
		gap += time.Second
		if c.call() {
			gap = 0
		}
		longest = max(longest, gap)
		time.Sleep(time.Second)
		synctest.Wait()
	}
	return longest
}

// These are the figures of docs/failures.md, under Assumptions.
func TestCreds_TheGapIfANewTokenEndsTheOldOne(t *testing.T) {
	for name, tc := range map[string]struct {
		settings        data
		refreshesOn401  bool
		atLeast, atMost time.Duration
	}{
		"the defaults":      {atLeast: 210 * time.Second, atMost: 270 * time.Second},
		"max_lease_ttl=30s": {settings: data{"max_lease_ttl": "30s"}, atMost: 30 * time.Second},
		"refresh/ on a 401": {refreshesOn401: true},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.sim.EndOldTokens(true)
				r.configure("a", tc.settings)
				c := &consumer{fixture: r, refreshesOn401: tc.refreshesOn401}
				gap := c.longestGap(80 * time.Minute)
				t.Log("the longest gap:", gap)
				assert.GreaterOrEqual(r, gap, tc.atLeast)
				assert.LessOrEqual(r, gap, tc.atMost)
				assert.Equal(r, 4, r.sim.Requests(), "token requests: the write's, and three refreshes")
			})
		})
	}
}
