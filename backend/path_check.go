package backend

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/hashicorp/vault/sdk/framework"
	"github.com/hashicorp/vault/sdk/logical"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinode"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/tokencache"
)

const pingTimeout = 10 * time.Second

const checkHelp = `
Tries the connection live and reports four steps, each ok, failed or skipped,
with the cause and the remedy: the TLS connection, a token request, the clock
against Avinode's, and one read-only API call if api_token is set.

The new token becomes the connection's token. During a wait that Avinode has
asked for, nothing is sent. Avinode forbids test calls to production, so there
the API call is made only with call_api=true.
`

func (b *backend) pathCheck() *framework.Path {
	response := fields{"ok": field(framework.TypeBool, "Whether no step failed.")}
	for name := range (checkReport{}).steps() {
		response[name] = textField("ok, failed or skipped.")
		response[name+"_detail"] = textField("What the step found, and what to do.")
	}
	return &framework.Path{
		Pattern:      namedPattern("check"),
		DisplayAttrs: display("connection"),
		Fields: fields{
			"name":     nameField("connection"),
			"call_api": field(framework.TypeBool, "Whether to make the API call. True unless the environment is production."),
		},
		Operations: operations{
			logical.UpdateOperation: onActive("check", "Try a connection against Avinode.", b.check, response),
		},
		HelpSynopsis:    "Try a connection live, step by step.",
		HelpDescription: checkHelp,
	}
}

type step struct{ result, detail string }

func passed(detail string) step  { return step{"ok", detail} }
func failed(detail string) step  { return step{"failed", detail} }
func skipped(detail string) step { return step{"skipped", detail} }

type checkReport struct{ tls, token, clock, api step }

func (r checkReport) steps() map[string]step {
	return map[string]step{"tls": r.tls, "token": r.token, "clock": r.clock, "api": r.api}
}

func (b *backend) check(ctx context.Context, _ *logical.Request, d *framework.FieldData) (*logical.Response, error) {
	resp := &logical.Response{}
	var r checkReport
	err := b.withConnection(ctx, nameOf(d), func(conn *connection) (err error) {
		r, err = b.runCheck(ctx, conn, optional(newForm(d), "call_api", conn.config.Environment != production, input.Bool))
		resp.Warnings = b.warnings(conn)
		return err
	})
	if err != nil {
		return nil, err
	}
	resp.Data = map[string]any{"ok": true}
	for name, s := range r.steps() {
		resp.Data[name], resp.Data[name+"_detail"] = s.result, s.detail
		if s.result == "failed" {
			resp.Data["ok"] = false
		}
	}
	return resp, nil
}

func (b *backend) runCheck(ctx context.Context, conn *connection, callAPI bool) (checkReport, error) {
	if f := conn.tokens.State().Failure; f != nil && f.Class == tokencache.RateLimited && f.RetryAfter > 0 {
		waiting := skipped("nothing is sent until the wait is over")
		return checkReport{waiting, failed(b.explain(conn, f)), waiting, waiting}, nil
	}
	token, err := conn.tokens.Probe(ctx)
	failure, isFailure := errors.AsType[*tokencache.Failure](err)
	if err != nil && !isFailure {
		return checkReport{}, err
	}
	if e, ok := errors.AsType[*avinode.Error](err); ok && !e.Connected {
		unconnected := skipped("there is no connection")
		return checkReport{failed(b.explain(conn, failure)), unconnected, unconnected, unconnected}, nil
	}

	r := checkReport{tls: passed("connected to " + conn.config.baseURL()), clock: checkClock(conn.stats.skew.Load())}
	if failure != nil {
		r.token, r.api = failed(b.explain(conn, failure)), skipped("there is no new token")
		return r, nil
	}
	r.token = passed(fmt.Sprintf("got token %s by %s; it expires at %s", token.ID(), conn.config.AuthMethod, timestamp(token.ExpiresAt)))
	r.api = b.checkAPI(ctx, conn, token.Value, callAPI)
	return r, nil
}

func checkClock(skew *time.Duration) step {
	switch {
	case skew == nil:
		return skipped("no Date header came back")
	case skew.Abs() >= maxSkew:
		return failed(skewRemedy(*skew))
	}
	return passed(fmt.Sprintf("%s from Avinode's, which allows %s", skew.Abs().Round(time.Second), maxSkew))
}

func (b *backend) checkAPI(ctx context.Context, conn *connection, accessToken string, wanted bool) step {
	switch {
	case conn.config.APIToken == "":
		return skipped("set api_token to have the API tried")
	case !wanted:
		return skipped("give call_api=true to make the call; Avinode forbids test calls to production")
	}
	ctx, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()
	if err := b.client(conn.config).Ping(ctx, accessToken); err != nil {
		return failed(err.Error() + "; " + b.remedy(conn, err))
	}
	return passed("an airport search was answered")
}
