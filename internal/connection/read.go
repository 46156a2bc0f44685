package connection

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/tokencache"
)

// readTimeout leaves Vault a second of the 15 that a cold read may take.
const readTimeout = 14 * time.Second

var errBusy = errors.New("no token came in time, as the connection was being written or loaded; try again")

// Creds is a token as handed to one reader, with all that the response needs.
type Creds struct {
	tokencache.Result
	TokenID  string
	Expiry   string // ExpiresAt, as text
	Config   *Config
	Leased   bool
	TTL      Seconds // until the reader should come back
	Warnings []string
}

// readOptions are what a reader has asked for.
type readOptions struct {
	caller        Caller
	minTTL        Seconds
	maxTTL        Seconds
	wantsLease    bool
	askedForLease bool // with lease=true, not by default
}

func parseReadOptions(caller Caller, f *input.Form) readOptions {
	return readOptions{
		caller:        caller,
		minTTL:        input.Get(f, "min_ttl", 0, input.Seconds),
		maxTTL:        input.Get(f, "ttl", 0, input.Seconds),
		wantsLease:    input.Get(f, "lease", true, input.Bool),
		askedForLease: input.Get(f, "lease", false, input.Bool),
	}
}

// Token returns the shared token, with the options that f gives.
func (m *Manager) Token(ctx context.Context, name string, caller Caller, f *input.Form) (*Creds, error) {
	opts := parseReadOptions(caller, f)
	if f.Err != nil {
		return nil, f.Err
	}
	// Nearly every read ends here, without the cost of a timeout's timer.
	if c := m.Peek(name); c != nil && opts.minTTL == 0 {
		if token, ok := c.cache.GetCached(); ok {
			c.stats.reads.Add(1)
			return c.newCreds(token, opts), nil
		}
	}
	return m.serve(ctx, name, opts, func(ctx context.Context, c *Connection) (tokencache.Result, error) {
		c.Config.checkMinTTL(f, opts.minTTL)
		if f.Err != nil {
			return tokencache.Result{}, f.Err
		}
		token, err := c.cache.Get(ctx, duration(opts.minTTL))
		return token, c.explained(err)
	})
}

// ForceRefresh replaces the token, unless id is given and is another token's.
func (m *Manager) ForceRefresh(ctx context.Context, name, id string, caller Caller, f *input.Form) (*Creds, error) {
	opts := parseReadOptions(caller, f)
	if f.Err != nil {
		return nil, f.Err
	}
	return m.serve(ctx, name, opts, func(ctx context.Context, c *Connection) (tokencache.Result, error) {
		token, err := c.cache.ForceRefresh(ctx, id)
		failure, isFailure := errors.AsType[*tokencache.Failure](err)
		if isFailure && id == "" && errors.Is(failure, tokencache.ErrTooSoon) {
			return token, withRemedy(failure, giveTokenID)
		}
		return token, c.explained(err)
	})
}

const giveTokenID = "give the token_id that Avinode refused, so that one revoked token causes one replacement"

type tokenSource func(context.Context, *Connection) (tokencache.Result, error)

// serve hands out a token from source, which may have to wait for it.
func (m *Manager) serve(ctx context.Context, name string, opts readOptions, source tokenSource) (*Creds, error) {
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	var creds *Creds
	err := m.withConnection(ctx, name, func(c *Connection) error {
		c.stats.reads.Add(1)
		token, err := source(ctx, c)
		if err != nil {
			return err
		}
		creds = c.newCreds(token, opts)
		return nil
	})
	if errors.Is(err, context.DeadlineExceeded) {
		return nil, &tokencache.Failure{Err: errBusy}
	}
	return creds, err
}

func (c *Connection) newCreds(token tokencache.Result, opts readOptions) *Creds {
	if token.Hit {
		c.stats.hits.Add(1)
	}
	texts := c.textCache.forToken(token.Token)
	creds := &Creds{
		Result:   token,
		TokenID:  texts.id,
		Expiry:   texts.expiry,
		Config:   c.Config,
		Leased:   opts.wantsLease && c.Config.Lease,
		TTL:      capped(c.leaseDuration(token), opts.maxTTL),
		Warnings: c.Warnings(),
	}
	if token.Failure != nil {
		creds.Warnings = append([]string{c.noReplacementWarning(token)}, creds.Warnings...)
	}
	if creds.Leased {
		c.countLease(creds, opts.caller)
	} else if opts.askedForLease {
		creds.Warnings = append(creds.Warnings, "There is no lease, because the connection has lease=false.")
	}
	return creds
}

// leaseDuration is how long until the reader should read again. Normally it ends when
// the token has half of its refresh threshold left, by when the next token is there.
// In an outage it is half of what the token has left, so readers come back more and
// more often. After a forced refresh that has not succeeded, it ends at the next
// retry.
func (c *Connection) leaseDuration(token tokencache.Result) Seconds {
	threshold := min(token.RefreshThreshold, token.Remaining)
	ttl := capped(seconds(token.Remaining-threshold/2), c.Config.MaxLeaseTTL)
	if token.RefreshForced {
		ttl = min(ttl, secondsUp(token.Failure.RetryAfter))
	}
	return max(ttl, 1)
}

// capped returns the lesser of ttl and limit. A limit of 0 means none.
func capped(ttl, limit Seconds) Seconds {
	if limit == 0 {
		return ttl
	}
	return min(ttl, limit)
}

func (c *Connection) noReplacementWarning(token tokencache.Result) string {
	problem := fmt.Sprintf("expires in %ds", seconds(token.Remaining))
	if token.RefreshForced {
		problem = "was reported as refused by Avinode"
	}
	const warning = "Connection %q: this token %s and has no replacement yet: %s."
	return fmt.Sprintf(warning, c.Name, problem, c.Explain(token.Failure))
}
