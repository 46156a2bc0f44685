package connection

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/tokencache"
)

// readTimeout leaves Vault a second of the 15 that a cold read may take.
const readTimeout = 14 * time.Second

// Grant is a token as handed to one reader.
type Grant struct {
	tokencache.Result
	Config   *Config
	Leased   bool
	TTL      Seconds // until the reader should come back
	Warnings []string
}

// Token returns the shared token, with the life that f's min_ttl asks for.
func (m *Manager) Token(ctx context.Context, name string, caller Caller, f *input.Form) (Grant, error) {
	atLeast := input.Get(f, "min_ttl", 0, input.Seconds)
	return m.serve(ctx, name, caller, f, func(ctx context.Context, c *Connection) (tokencache.Result, error) {
		c.Config.checkMinTTL(f, atLeast)
		if f.Err != nil {
			return tokencache.Result{}, f.Err
		}
		return c.cache.Get(ctx, duration(atLeast))
	})
}

// Refresh replaces the token, unless id is given and is another token's.
func (m *Manager) Refresh(ctx context.Context, name, id string, caller Caller, f *input.Form) (Grant, error) {
	return m.serve(ctx, name, caller, f, func(ctx context.Context, c *Connection) (tokencache.Result, error) {
		return c.cache.Refresh(ctx, id)
	})
}

func (m *Manager) serve(ctx context.Context, name string, caller Caller, f *input.Form, get func(context.Context, *Connection) (tokencache.Result, error)) (g Grant, _ error) {
	lease := input.Get(f, "lease", true, input.Bool)
	if f.Err != nil {
		return g, f.Err
	}
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	err := m.use(ctx, name, func(c *Connection) error {
		c.stats.reads.Add(1)
		token, err := get(ctx, c)
		if failure, ok := errors.AsType[*tokencache.Failure](err); ok {
			return &tokencache.Failure{Class: failure.Class, Err: errors.New(c.Explain(failure))}
		}
		if err != nil {
			return err
		}
		g = c.grant(token)
		g.Leased = lease && c.Config.Lease
		if g.Leased {
			c.guard(&g, caller)
		} else if lease && f.Values["lease"] != "" {
			g.Warnings = append(g.Warnings, "There is no lease, because the connection has lease=false.")
		}
		return nil
	})
	return g, err
}

// grant ends a lease halfway into the token's margin, when the next token is
// normally there. Through an outage each lease is half of what is left, so
// consumers come back more and more often. A reported token is lent only until
// the next try to replace it.
func (c *Connection) grant(token tokencache.Result) Grant {
	g := Grant{Result: token, Config: c.Config, TTL: max(1, seconds(token.Left-min(token.Margin, token.Left)/2))}
	g.TTL = min(g.TTL, cmp.Or(c.Config.MaxLeaseTTL, g.TTL))
	if token.Hit {
		c.stats.hits.Add(1)
	}
	switch {
	case token.Reported:
		g.TTL = min(g.TTL, max(1, secondsUp(token.Failure.RetryAfter)))
		g.Warnings = []string{fmt.Sprintf("Connection %q: this token was reported as refused by Avinode and has no replacement yet: %s.", c.Name, c.Explain(token.Failure))}
	case token.Failure != nil:
		g.Warnings = []string{fmt.Sprintf("Connection %q: this token expires in %ds and has no replacement yet: %s.", c.Name, seconds(token.Left), c.Explain(token.Failure))}
	}
	g.Warnings = append(g.Warnings, c.Warnings()...)
	return g
}
