package tokencache

import (
	"context"
	"time"
)

const (
	// requestTimeout bounds one token request.
	requestTimeout = 10 * time.Second
	// maxBackground bounds a Group's background requests. Requests that a
	// reader waits for do not count, so hung servers delay no other reader.
	maxBackground = 32
)

// Group is what the caches of one mount share.
type Group struct {
	ctx        context.Context
	wall       func() time.Time
	background chan struct{}
	limits     limits
}

// NewGroup returns a Group whose caches work until ctx ends, and read the wall
// clock from now.
func NewGroup(ctx context.Context, now func() time.Time) *Group {
	return &Group{
		ctx:        ctx,
		wall:       func() time.Time { return now().Round(0) },
		background: make(chan struct{}, maxBackground),
		limits:     limits{byClient: map[Client]*limit{}},
	}
}

// Try makes one token request with credentials that no Cache has yet, and
// stores nothing.
func (g *Group) Try(ctx context.Context, s Settings) (Token, *Failure) { return g.fetch(ctx, s, true) }

func (g *Group) fetch(ctx context.Context, s Settings, isNew bool) (Token, *Failure) {
	if wait := g.limits.wait(s, isNew); wait > 0 {
		return Token{}, &Failure{Class: RateLimited, RetryAfter: wait, Err: ErrStillLimited}
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	defer context.AfterFunc(g.ctx, cancel)()

	sent := time.Now()
	wall := g.wall()
	value, lifetime, failure := s.Fetch(ctx, s.TTL)
	if failure != nil {
		if failure.RetryAfter > 0 || failure.Class == RateLimited {
			g.limits.impose(s, max(failure.RetryAfter, time.Second))
		}
		return Token{}, failure
	}
	token := Token{
		Value:     value,
		IssuedAt:  wall,
		ExpiresAt: wall.Add(lifetime),
		Asked:     s.TTL,
		deadline:  sent.Add(lifetime),
		took:      time.Since(sent),
	}
	if token.left(g.wall()) < MinLife {
		return Token{}, &Failure{Err: ErrShortGrant}
	}
	return token, nil
}
