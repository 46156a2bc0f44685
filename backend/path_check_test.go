package backend

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/vault/sdk/logical"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/transport"
)

func TestCheckNamesTheCauseAndTheRemedy(t *testing.T) {
	disabled := testClient
	forbidden := testClient
	disabled.OAuthDisabled = true
	forbidden.NoPermission = true
	const monday = 2 * oneDay
	for _, tc := range []struct {
		steps, says string // the results of tls, token, clock and api
		settings    data
		arrange     func(*rig)
	}{
		{"ok ok ok ok", "airport search", nil, nil},
		{"ok ok ok skipped", "set api_token", data{"api_token": ""}, nil},
		{"ok ok ok skipped", "forbids test calls", data{"environment": "production"}, nil},
		{"ok failed ok skipped", "check that auth_method", data{"auth_method": "basic"}, nil},
		{"ok failed ok skipped", "expired at 2000-01-01T01:00:00Z", data{"secret_ttl": "1h", "client_secret": otherSecret}, func(*rig) { time.Sleep(time.Hour) }},
		{"ok failed ok skipped", "enable OAuth", nil, func(r *rig) { r.sim.SetClients(disabled) }},
		{"ok failed ok skipped", "retry in 60s", nil, func(r *rig) { r.sim.SetFault(avinodetest.RateLimit(time.Minute)) }},
		{"failed skipped skipped skipped", "no answer in time", data{"base_url": "hang.test"}, nil},
		{"ok ok failed failed", "6m0s behind Avinode's", nil, func(r *rig) { r.sim.SetSkew(6 * time.Minute) }},
		{"ok failed failed skipped", "synchronise it", data{"auth_method": "jwt", "client_secret": otherSecret}, func(r *rig) {
			r.addSecret("jwt")
			r.sim.SetSkew(time.Hour)
		}},
		{"ok ok ok skipped", "59s from Avinode's", data{"auth_method": "jwt", "client_secret": otherSecret, "api_token": ""}, func(r *rig) {
			r.addSecret("jwt")
			r.sim.SetSkew(-59 * time.Second)
		}},
		{"ok failed failed skipped", "1m2s ahead of Avinode's", data{"auth_method": "jwt", "client_secret": otherSecret}, func(r *rig) {
			r.addSecret("jwt")
			r.sim.SetSkew(-62 * time.Second)
		}},
		{"ok ok ok failed", "refused the access token", nil, func(r *rig) {
			r.sim.SetFault(avinodetest.Respond(200, `{"access_token":"never-issued"}`))
		}},
		{"ok ok ok failed", "refused the API token", data{"api_token": "wrong"}, nil},
		{"ok ok ok failed", "no permission", nil, func(r *rig) { r.sim.SetClients(forbidden) }},
		{"ok failed ok skipped", "rebuilt on Mondays", nil, func(r *rig) {
			r.sim.SetFault(avinodetest.Down())
			time.Sleep(monday + 7*time.Hour)
		}},
	} {
		run(t, func(r *rig) {
			body := connectionData(data{"api_token": testAPIToken, "verify_connection": false})
			for field, value := range tc.settings {
				body[field] = value
			}
			r.write("config/a", body)
			if tc.arrange != nil {
				tc.arrange(r)
			}
			got := r.write("check/a", nil)
			steps := fmt.Sprint(got.data["tls"], " ", got.data["token"], " ", got.data["clock"], " ", got.data["api"])
			r.equal(tc.says, steps, tc.steps)
			r.has(got, data{"ok": steps == "ok ok ok ok" || steps == "ok ok ok skipped"})
			r.contains(fmt.Sprint(got.data), tc.says)
		})
	}
}

func TestCheckObeysARateLimitAndKeepsItsToken(t *testing.T) {
	run(t, func(r *rig) {
		r.refused(400, update, "check/a", nil, "does not exist")
		r.configure("a", data{"verify_connection": false, "environment": "production", "api_token": testAPIToken})
		r.sim.SetFault(avinodetest.RateLimit(time.Minute))
		r.do(logical.ReadOperation, "creds/a", nil)
		r.sim.SetFault(nil)
		r.has(r.write("check/a", nil), data{"ok": false, "tls": "skipped", "token": "failed"})
		time.Sleep(time.Minute)
		got := r.write("check/a", data{"call_api": true})
		r.has(got, data{"ok": true, "api": "ok"})
		r.contains(got.text("token_detail"), r.read("creds/a").text("token_id"))
		r.equal("requests", r.sim.Requests(), 2)
	})
}

func TestAProxyVariableThatIsNoURLIsNamedWithoutItsValue(t *testing.T) {
	t.Setenv("HTTPS_PROXY", "http://user:4711/hidden%@127.0.0.1:9")
	run(t, func(r *rig) {
		log := fmt.Sprint(r.log.take())
		r.b.mount.Transport = func(string) http.RoundTripper {
			return transport.Func(func(*http.Request) (*http.Response, error) { return nil, errors.New("dial user:4711") })
		}
		r.configure("a", data{"verify_connection": false})
		r.write("webhooks/w", data{"url": hookURL})
		for _, text := range []string{
			log, r.do(logical.ReadOperation, "creds/a", nil).message, r.write("check/a", nil).text("tls_detail"),
			r.read("status/a").text("last_error"), r.do(update, "webhooks/w/test", nil).message,
		} {
			r.contains(text, "HTTPS_PROXY is not a valid URL", "percent-encode")
			r.equal("some of its value is in: "+text, strings.Contains(text, "hidden") || strings.Contains(text, "4711"), false)
		}
	})
}
