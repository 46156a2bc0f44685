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
	Waits *Waits

	ctx        context.Context
	wall       func() time.Time
	background chan struct{}
}

// NewGroup returns a Group whose caches work until ctx ends, and read the wall
// clock from now.
func NewGroup(ctx context.Context, now func() time.Time, store WaitStore) *Group {
	wall := func() time.Time { return now().Round(0) }
	return &Group{
		Waits:      newWaits(ctx, wall, store),
		ctx:        ctx,
		wall:       wall,
		background: make(chan struct{}, maxBackground),
	}
}

// Try gets a token with credentials that no Cache has yet. It stores
// nothing but a wait.
func (g *Group) Try(ctx context.Context, s Settings) (Token, *Failure) {
	defer g.Waits.FlushFor(s.Client)
	return g.fetch(ctx, s, true)
}

// fetch gets a token. Some servers hand one out again and again until it expires,
// so if it is given a spent one it waits that out, and asks once more.
func (g *Group) fetch(ctx context.Context, s Settings, untried bool) (Token, *Failure) {
	token, failure := g.sendUnlessWaiting(ctx, s, untried)
	if failure == nil || failure.SpentFor == 0 {
		return token, failure
	}
	select {
	case <-time.After(min(failure.SpentFor, MinLife+time.Second)):
		return g.sendUnlessWaiting(ctx, s, untried)
	case <-ctx.Done():
		return Token{}, failure
	}
}

func (g *Group) sendUnlessWaiting(ctx context.Context, s Settings, untried bool) (Token, *Failure) {
	if wait := g.Waits.admit(s.Client, s.Credentials, untried); wait > 0 {
		return Token{}, stillLimited(wait)
	}
	token, failure := g.send(ctx, s)
	if failure == nil {
		return token, nil
	}
	if failure.RetryAfter > 0 || failure.Class == RateLimited {
		g.Waits.Impose(s.Client, s.Credentials, max(failure.RetryAfter, time.Second))
	}
	return Token{}, failure
}

func (g *Group) send(ctx context.Context, s Settings) (Token, *Failure) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	stopWatching := context.AfterFunc(g.ctx, cancel)
	defer stopWatching()

	sent := time.Now()
	sentOnWall := g.wall()
	value, lifetime, failure := s.Fetch(ctx, s.TTL)
	if failure != nil {
		return Token{}, failure
	}
	token := Token{
		Value:     value,
		IssuedAt:  sentOnWall,
		ExpiresAt: sentOnWall.Add(lifetime),
		Asked:     s.TTL,
		deadline:  sent.Add(lifetime),
		took:      time.Since(sent),
	}
	if token.left(g.wall()) < MinLife {
		return Token{}, &Failure{Err: ErrShortGrant}
	}
	return token, nil
}
