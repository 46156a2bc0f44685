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
}

// NewGroup returns a Group whose caches work until ctx ends, and read the wall
// clock from now.
func NewGroup(ctx context.Context, now func() time.Time) *Group {
	return &Group{
		ctx:        ctx,
		wall:       func() time.Time { return now().Round(0) },
		background: make(chan struct{}, maxBackground),
	}
}

// Fetch makes one token request and stores nothing, so it can also try settings
// that no Cache has yet.
func (g *Group) Fetch(ctx context.Context, fetch FetchFunc, ttl time.Duration) (Token, *Failure) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	defer context.AfterFunc(g.ctx, cancel)()

	sent, wall := time.Now(), g.wall()
	value, lifetime, failure := fetch(ctx, ttl)
	if failure != nil {
		return Token{}, failure
	}
	token := Token{Value: value, IssuedAt: wall, ExpiresAt: wall.Add(lifetime), Asked: ttl, deadline: sent.Add(lifetime)}
	if token.left(g.wall()) < MinLife {
		return Token{}, &Failure{Err: ErrShortGrant}
	}
	return token, nil
}
