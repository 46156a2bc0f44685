package connection

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinode"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/mount"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/tokencache"
)

const pingTimeout = 10 * time.Second

// Step is one result of a check: ok, failed or skipped.
type Step struct{ Result, Detail string }

func passed(detail string) Step  { return Step{"ok", detail} }
func failed(detail string) Step  { return Step{"failed", detail} }
func skipped(detail string) Step { return Step{"skipped", detail} }

// Checkup is what Check found.
type Checkup struct{ TLS, Token, Clock, API Step }

// Check tries a connection live. The new token becomes the connection's.
func (m *Manager) Check(ctx context.Context, name string, f *input.Form) (r Checkup, warnings []string, _ error) {
	err := m.use(ctx, name, func(c *Connection) (err error) {
		callAPI := input.Get(f, "call_api", c.Config.Environment != production, input.Bool)
		if f.Err != nil {
			return f.Err
		}
		r, err = c.check(ctx, callAPI)
		warnings = c.Warnings()
		return err
	})
	return r, warnings, err
}

func (c *Connection) check(ctx context.Context, callAPI bool) (Checkup, error) {
	token, err := c.cache.Probe(ctx)
	failure, isFailure := errors.AsType[*tokencache.Failure](err)
	if err != nil && !isFailure {
		return Checkup{}, err
	}
	if errors.Is(err, tokencache.ErrStillLimited) {
		waiting := skipped("nothing is sent until the wait is over")
		return Checkup{waiting, failed(c.Explain(failure)), waiting, waiting}, nil
	}
	if e, ok := errors.AsType[*avinode.Error](err); ok && !e.Connected {
		unconnected := skipped("there is no connection")
		return Checkup{failed(c.Explain(failure)), unconnected, unconnected, unconnected}, nil
	}

	r := Checkup{TLS: passed("connected to " + c.Config.URL()), Clock: checkClock(c.stats.skew.Load(), c.skewExplains(err))}
	if failure != nil {
		r.Token = failed(c.Explain(failure))
		r.API = skipped("there is no new token")
		return r, nil
	}
	r.Token = passed(fmt.Sprintf("got token %s by %s; it expires at %s", token.ID(), c.Config.Method, mount.Timestamp(token.ExpiresAt)))
	r.API = c.checkAPI(ctx, token.Value, callAPI)
	return r, nil
}

func checkClock(skew *time.Duration, explainsRefusal bool) Step {
	switch {
	case skew == nil:
		return skipped("no Date header came back")
	case skew.Abs() >= avinode.MaxSkew || explainsRefusal:
		return failed(skewRemedy(*skew))
	}
	return passed(fmt.Sprintf("%s from Avinode's, which allows %s", skew.Abs().Round(time.Second), avinode.MaxSkew))
}

func (c *Connection) checkAPI(ctx context.Context, accessToken string, wanted bool) Step {
	switch {
	case c.Config.APIToken == "":
		return skipped("set api_token to have the API tried")
	case !wanted:
		return skipped("give call_api=true to make the call; Avinode forbids test calls to production")
	}
	ctx, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()
	if err := c.client("").Ping(ctx, accessToken); err != nil {
		return failed(err.Error() + "; " + c.Remedy(err))
	}
	return passed("an airport search was answered")
}
