package backend

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/vault/sdk/logical"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinode"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

const update = logical.UpdateOperation

func TestConfig_Defaults(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", data{"api_token": testAPIToken})
		r.has(r.read("config/a"), data{
			"client_id": "id", "auth_method": "client_secret_post", "environment": "sandbox", "base_url": testURL, "api_token_set": true,
			"token_ttl": 1800, "min_ttl": 300, "lease": true, "max_lease_ttl": 0, "jwt_algorithm": "HS256",
			"secret_created_at": "2000-01-01T00:00:00Z", "secret_expires_at": "", "rotate_after": 90 * daySeconds, "remind_before": 14 * daySeconds,
			"rotate_by": "2000-03-31T00:00:00Z",
		})
		r.token("a")
		assert.Equal(r, 1, r.sim.Requests(), "requests, with the verified token kept")
		r.fails(404, logical.ReadOperation, "config/A", nil)
	})
}

func TestConfig_AnUpdateChangesOnlyWhatItNames(t *testing.T) {
	run(t, func(r *fixture) {
		first := data{"secret_ttl": "1000h", "lease": false, "min_ttl": 0, "ca_cert": certPEM}
		r.configure("a", first)
		token := r.token("a")
		before := r.read("config/a").data
		writes := r.store.Writes.Load()
		time.Sleep(time.Minute)

		r.configure("a", first)
		assert.Equal(r, writes, r.store.Writes.Load(), "writes for the same values")
		r.ok(logical.PatchOperation, "config/a", data{"token_ttl": "1h"})
		before["token_ttl"] = 3600
		r.has(r.read("config/a"), before)
		r.ok(logical.PatchOperation, "config/a", data{"min_ttl": nil, "lease": "", "secret_expires_at": ""})
		r.has(r.read("config/a"), data{"min_ttl": 600, "lease": true, "secret_expires_at": "", "secret_ttl": 0})

		assert.Equal(r, token, r.token("a"))
		assert.Equal(r, 1, r.sim.Requests())
		r.fails(404, logical.PatchOperation, "config/b", connectionData(nil), `"b"`, "avinode/config/b")
	})
}

func TestConfig_ANewDestinationNeedsTheSecretsAgain(t *testing.T) {
	for field, value := range (data{"base_url": "other.test", "ca_cert": certPEM, "environment": "production"}) {
		t.Run(field, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.configure("a", data{"api_token": testAPIToken})
				token := r.token("a")
				body := data{"base_url": testURL}
				body[field] = value
				r.fails(400, update, "config/a", body, "client_secret again")
				body["client_secret"] = testSecret
				r.fails(400, update, "config/a", body, "api_token again")
				assert.Equal(r, 1, r.sim.Requests())
				body["api_token"] = testAPIToken
				r.write("config/a", body)
				assert.Equal(r, field == "environment", r.token("a") == token, "same token after a new "+field) // base_url overrides it.
			})
		})
	}
}

// A server that could tell which of its guesses are withheld could find the old secret.
func TestConfig_ANewServerCannotTestGuessesAtTheOldSecret(t *testing.T) {
	for name, tc := range map[string]struct {
		server  string
		isShown bool
	}{
		"the same server": {server: testURL, isShown: false},
		"a new server":    {server: "other.test", isShown: true},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.configure("a", data{"client_secret": otherSecret, "verify_connection": false})
				guess := otherSecret[:12]
				r.sim.SetFault(avinodetest.Respond(401, `{"error":"`+guess+`"}`))
				got := r.do(update, "config/a", connectionData(data{"base_url": tc.server}))
				r.containsIf(tc.isShown, got.message, guess)
			})
		})
	}
}

func TestConfig_EnvironmentAndBaseURLCannotDisagree(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", nil)
		r.fails(400, update, "config/a", data{"environment": "production", "client_secret": testSecret}, "no effect")
		r.fails(400, update, "config/a", connectionData(data{"environment": "sandbox", "base_url": avinode.ProductionURL}), "give one")
		r.configure("a", data{"base_url": avinode.ProductionURL + "/", "verify_connection": false})
		r.has(r.read("config/a"), data{"environment": "production", "base_url": avinode.ProductionURL})
	})
}

func TestConfig_AFailedWriteChangesNothing(t *testing.T) {
	run(t, func(r *fixture) {
		r.fails(400, update, "config/a", connectionData(data{"auth_method": "basic"}), `connection "a"`, "auth_method", "invalid_client")
		assert.Equal(r, 1, r.sim.Requests())

		r.configure("a", nil)
		r.addSecret("post")
		token := r.token("a")
		before := r.read("config/a").data
		rotation := data{"client_secret": otherSecret, "token_ttl": "5m"}
		r.sim.SetFault(avinodetest.Down())
		r.fails(502, update, "config/a", rotation, "nothing was changed", "HTTP 500")
		r.sim.SetFault(avinodetest.RateLimit(time.Minute))
		r.fails(429, update, "config/a", rotation, "retry in 60s")
		r.sim.SetFault(nil)
		time.Sleep(time.Minute)
		r.store.Failing.Store(new(configPrefix))
		r.fails(500, update, "config/a", rotation, "disk full")
		r.fails(500, update, "config/a", data{"lease": false}, "disk full")
		r.fails(500, logical.DeleteOperation, "config/a", nil, "disk full")

		for range 2 {
			r.has(r.read("config/a"), before)
			r.has(r.read("status/a"), data{"state": "ok", "last_error": ""})
			assert.Equal(r, token, r.token("a"))
			r.restart()
		}
	})
}

func TestConfig_ARequestForOldSettingsStoresNothing(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", data{"base_url": "hang.test", "verify_connection": false})
		wait := start(func() { r.has(r.read("creds/a"), data{"base_url": testURL}) })
		began := time.Now()
		r.configure("a", nil)
		wait()
		assert.Zero(r, time.Since(began), "time to replace a hanging server")
		assert.Equal(r, 1, r.sim.Requests())

		time.Sleep(time.Hour)
		r.sim.SetLatency(time.Second)
		wait = start(func() { assert.Equal(r, 400, r.do(logical.ReadOperation, "creds/a", nil).status) })
		r.ok(logical.DeleteOperation, "config/a", nil)
		wait()
		time.Sleep(time.Minute)
		assert.Empty(r, r.contents(), "storage after delete")
	})
}

func TestConfig_NewCredentialsAreTriedAtOnce(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", data{"client_secret": otherSecret, "verify_connection": false})
		assert.Equal(r, 502, r.do(logical.ReadOperation, "creds/a", nil).status)
		r.configure("a", data{"verify_connection": false})
		assert.True(r, r.sim.Live(r.token("a")))
	})
}

func TestConfig_SecretDates(t *testing.T) {
	run(t, func(r *fixture) {
		time.Sleep(100 * oneDay) // to 10 April, past the age limit of a secret from 1 January
		got := r.configure("a", data{"secret_created_at": "1 Jan 2000", "secret_ttl": "120d"})
		r.contains(got.warnings, "was due for rotation on 2000-03-31", "expires on 2000-04-30")
		r.write("config/a", data{"secret_expires_at": "2000-06-01", "rotate_after": 0})
		r.has(r.read("config/a"), data{"secret_ttl": 0, "rotate_by": "2000-06-01T00:00:00Z", "secret_created_at": "2000-01-01T00:00:00Z"})
		r.fails(400, update, "config/a", data{"secret_created_at": "2000-04-09", "secret_expires_at": "2000-04-08"}, "before secret_created_at")

		r.addSecret("post")
		r.contains(r.write("config/a", data{"client_secret": otherSecret}).warnings, "no expiry on record")
		r.has(r.read("config/a"), data{"secret_created_at": "2000-04-10T00:00:00Z", "secret_expires_at": "", "rotate_by": ""})
		r.contains(r.configure("b", data{"secret_expires_at": "\n"}).warnings, "no expiry on record")
	})
}

func TestConfig_ListsPage(t *testing.T) {
	run(t, func(r *fixture) {
		for _, name := range []string{"c", "a", "B", "d"} {
			r.configure(name, nil)
		}
		r.has(r.ok(logical.ListOperation, "config/", nil), data{"keys": strings.Fields("B a c d")})
		r.has(r.ok(logical.ListOperation, "config/", data{"after": "a", "limit": "1"}), data{
			"keys":     []string{"c"},
			"key_info": data{"c": data{"description": "", "auth_method": "client_secret_post", "base_url": testURL, "rotate_by": "2000-03-31T00:00:00Z"}},
		})
		r.has(r.ok(logical.ListOperation, "config/", data{"after": "b"}), data{"keys": []string{"c", "d"}})
		r.has(r.ok(logical.ReadOperation, "status", data{"limit": 2}), data{"next_after": "a"})
		r.has(r.ok(logical.ReadOperation, "status", data{"after": "a", "limit": 2}), data{"next_after": nil})
		r.fails(400, logical.ListOperation, "config/", data{"limit": -1}, "limit")
		assert.Equal(r, "limit must be a whole number, 0 or more", r.do(logical.ListOperation, "config/", data{"limit": -1}).message, "an error with no name")
		r.fails(400, logical.ListOperation, "config/", data{"limit": "few"}, "limit")
	})
}

func TestConfig_ANewTokenTTLReachesTheCache(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", nil)
		r.write("config/a", data{"min_ttl": "10m"})
		assert.Equal(r, 25*time.Minute, r.read("creds/a").lease.TTL)
		r.write("config/a", data{"token_ttl": "1h"})
		r.has(r.write("refresh/a", nil), data{"expires_in": 3600})
	})
}

func TestConfig_AWriteOutlastsItsCaller(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", nil)
		r.write("webhooks/w", data{"url": hookURL})
		r.store.Slow("", 2*time.Second)
		assert.Equal(r, 200, r.doWithin(time.Second, update, "config/a", data{"lease": false}).status)
		assert.Equal(r, 200, r.doWithin(time.Second, update, "webhooks/w", data{"format": "teams"}).status)
		for range 2 {
			r.has(r.read("config/a"), data{"lease": false})
			r.has(r.read("webhooks/w"), data{"format": "teams"})
			r.restart()
		}
	})
}

func TestConfig_ALikelyWrongUnitWarns(t *testing.T) {
	for _, field := range []string{"secret_ttl", "rotate_after", "remind_before"} {
		for value, want := range map[any]string{
			14: "14 seconds. For days, write 14d", "1095": "write 1095d", "6m": `6 minutes. For months, write "6 months"`,
			"14d": "", "12h": "", 1209600: "", "30s": "",
		} {
			t.Run(fmt.Sprint(field, "=", value), func(t *testing.T) {
				run(t, func(r *fixture) {
					got := r.configure("a", data{field: value}).warnings
					r.contains(got, want)
					r.containsIf(want != "", got, field+"="+fmt.Sprint(value)+" was read as")
				})
			})
		}
	}
}

func TestConfig_OnlyTheWriterIsWarnedOfNoExpiry(t *testing.T) {
	run(t, func(r *fixture) {
		r.contains(r.configure("a", nil).warnings, "no expiry on record", "vault write avinode/config/a secret_expires_at=")
		r.has(r.read("status/a"), data{"expiry": "unknown"})
		r.has(r.read("status"), data{"needs_attention": []string{}})
		assert.Empty(r, r.read("creds/a").warnings+r.read("config/a").warnings+r.configure("a", data{"lease": false}).warnings, "other warnings")
		r.addSecret("post")
		r.contains(r.write("rotate/a", data{"client_secret": otherSecret}).warnings, "no expiry on record")
		assert.Empty(r, r.configure("b", data{"secret_ttl": "90d"}).warnings, "warnings with an expiry")
	})
}

func TestConfig_SecretTTLUsesCalendarMonths(t *testing.T) {
	run(t, func(r *fixture) {
		time.Sleep(300 * oneDay) // to late October, so that the dates below are in the past
		r.configure("a", data{"secret_created_at": "2000-08-31", "secret_ttl": "6 months"})
		r.has(r.read("config/a"), data{"secret_expires_at": "2001-02-28T00:00:00Z", "secret_ttl": 181 * daySeconds})
		r.restart()
		r.write("config/a", data{"secret_created_at": "2000-07-10"})
		r.has(r.read("config/a"), data{"secret_expires_at": "2001-01-10T00:00:00Z"})
		r.write("config/a", data{"secret_expires_at": "2001-05-05"})
		r.write("config/a", data{"lease": false})
		r.has(r.read("config/a"), data{"secret_expires_at": "2001-05-05T00:00:00Z", "secret_ttl": 0})
	})
}

func TestConfig_ClearingAStoredSecretWarns(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", data{"api_token": testAPIToken})
		r.contains(r.write("config/a", data{"api_token": "\n"}).warnings, "api_token was empty")
		assert.Empty(r, r.write("config/a", data{"api_token": ""}).warnings, "warnings with nothing to clear")
		r.write("webhooks/w", data{"url": hookURL, "signing_secret": "whsec_c2lnbmluZy1rZXktZm9yLXRlc3Rz"})
		r.contains(r.write("webhooks/w", data{"signing_secret": ""}).warnings, "signing_secret was empty")
	})
}

// impatientStorage is storage whose caller gives up as its first Delete lands.
type impatientStorage struct {
	logical.Storage
	cancel func()
}

func (s impatientStorage) Delete(ctx context.Context, key string) error {
	defer s.cancel()
	return s.Storage.Delete(ctx, key)
}

func TestConfig_ADeleteFinishesAfterItsCallerLeaves(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", nil)
		ctx, cancel := context.WithCancel(context.Background())
		r.b.mount.Storage = impatientStorage{r.store, cancel}
		_, err := r.b.connections.Delete(ctx, "a")
		r.check(err)
		assert.Empty(r, r.store.Keys(), "stored")
	})
}

// A min_ttl that a writer gives outside a written-back read is kept, however it is spelt.
func TestConfig_AMinTTLThatEqualsTheOldDefaultIsKept(t *testing.T) {
	for name, minTTL := range map[string]any{
		"as a duration": "5m",
		"as seconds":    300,
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.configure("a", nil)
				r.write("config/a", data{"token_ttl": "10m", "min_ttl": minTTL})
				r.has(r.read("config/a"), data{"min_ttl": 300})
			})
		})
	}
}

func TestConfig_ANewSecretWithTheOldDateWarns(t *testing.T) {
	for field, date := range map[string]string{"secret_created_at": "2000-01-01", "secret_expires_at": "2000-06-01"} {
		t.Run(field, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.configure("a", data{"secret_expires_at": "2000-06-01"})
				r.addSecret("post")
				time.Sleep(oneDay)
				assert.Empty(r, r.configure("a", data{field: date}).warnings, "warnings with the same secret")
				got := r.configure("a", data{"client_secret": otherSecret, field: date})
				r.contains(got.warnings, field+" is the same as the old secret's")
			})
		})
	}
}

func TestConfig_TheOldSecretsDateWarnsInALaterWriteToo(t *testing.T) {
	for field, date := range map[string]string{"secret_created_at": "2000-01-01", "secret_expires_at": "2000-07-01"} {
		t.Run(field, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.configure("a", data{"secret_expires_at": "2000-07-01"})
				r.addSecret("post")
				time.Sleep(oneDay)
				r.write("rotate/a", data{"client_secret": otherSecret, "secret_expires_at": "2000-12-01"})
				assert.Empty(r, r.write("config/a", data{"secret_expires_at": "2000-11-01"}).warnings, "warnings for another date")
				warnings := r.write("config/a", data{field: date}).warnings
				assert.Equal(r, field+" is the same as the old secret's. Give the new secret's own date.", warnings)
			})
		})
	}
}

func TestConfig_ExpiryEdgeCases(t *testing.T) {
	run(t, func(r *fixture) {
		time.Sleep(1500 * time.Millisecond) // Stored times drop the half second.
		r.configure("a", data{"secret_ttl": "30d", "rotate_after": 0})
		r.write("config/a", data{"secret_ttl": "30d", "secret_expires_at": "2000-01-31T00:00:01Z"}) // They agree.
		r.write("config/a", data{"secret_created_at": "2000-01-01", "secret_expires_at": "2000-02-02", "secret_ttl": 0})
		r.has(r.read("config/a"), data{"secret_expires_at": "2000-02-02T00:00:00Z"})
		r.configure("b", data{"secret_ttl": "30d"})
		r.contains(r.write("config/b", data{"secret_ttl": ""}).warnings, "no expiry on record")
	})
}

func TestConfig_SettingsThatAgreeAreAccepted(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", data{"verify_connection": false, "client_id": "a:b", "jwt_audience": "aud", "environment": "production", "base_url": avinode.ProductionURL})
		r.has(r.read("config/a"), data{"client_id": "a:b", "jwt_audience": "aud"})
		r.write("config/a", data{"verify_connection": false, "client_secret": testSecret, "environment": "sandbox"})
		r.has(r.read("config/a"), data{"base_url": avinode.SandboxURL})
		r.contains(r.write("config/a", data{"secret_expires_at": ""}).warnings, "no expiry on record")

		revision := r.b.connections.Peek("a").Config.Revision
		r.write("config/a", data{"verify_connection": false, "client_secret": testSecret, "environment": "production"})
		assert.NotEqual(r, revision, r.b.connections.Peek("a").Config.Revision, "a token would cross environments")
	})
}

func TestConfig_DatesAreCheckedOnlyWhenGiven(t *testing.T) {
	run(t, func(r *fixture) {
		time.Sleep(10 * oneDay)
		r.configure("a", data{"secret_expires_at": "2000-01-05"}) // It had expired when it was written.
		r.write("config/a", data{"secret_ttl": "30d"})
		assert.NotContains(r, r.contents()["config/a"], "secret_expires_at", "both forms are stored")
		r.jump.Store(int64(-5 * oneDay))
		r.write("config/a", data{"description": "the clock is behind"})
		assert.NotContains(r, r.do(update, "config/a", data{"token_ttl": 0}).message, "write 0m", "a hint for 0")
	})
}

func TestConfig_AWriteThatFailsVerificationLogsOneLine(t *testing.T) {
	for outcome, fault := range map[string]http.Handler{
		"invalid_client": avinodetest.Echo(401, strings.Clone),
		"server_error":   avinodetest.Echo(500, strings.Clone),
		"rate_limited":   avinodetest.RateLimit(time.Minute), // The second write meets the cooldown.
		"network":        avinodetest.Stall(),
	} {
		t.Run(outcome, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.configure("a", nil)
				r.sim.SetFault(fault)
				for _, path := range []string{"rotate/a", "config/a"} {
					r.takeLog()
					r.do(update, path, data{"client_secret": otherSecret})
					lines := r.log.take()
					require.Len(r, lines, 1)
					r.contains(lines[0], "[WARN]", "write failed verification", "connection=a", "outcome="+outcome)
					assert.NotContains(r, lines[0], otherSecret)
				}
			})
		})
	}
}

func TestConfig_AServerErrorComesWithTheSupportReport(t *testing.T) {
	for _, path := range []string{"config/new", "config/a", "rotate/a"} {
		t.Run(path, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.configure("a", nil)
				before := r.read("status/a").data
				body := data{"client_secret": otherSecret}
				if path == "config/new" {
					body = connectionData(body)
				}
				r.sim.SetFault(avinodetest.Respond(500, "Reference\n4711"))
				r.fails(502, update, path, body, "send Avinode's support the report at the end of this error",
					"Report: time: 2000-01-01T00:00:00Z | URL: "+testURL+"/oauth/token | HTTP status: 500",
					"response: Reference 4711", "client_secret=[redacted]")
				r.has(r.read("status/a"), before)
			})
		})
	}
}

func TestConfig_EachErrorThatSaysToAskSupportEndsWithTheReport(t *testing.T) {
	for name, tc := range map[string]struct {
		fault  http.Handler
		status int
	}{
		"OAuth is not enabled": {avinodetest.Respond(401, `{"error":"unauthorized_client"}`), 400},
		"a server error":       {avinodetest.Down(), 502},
		"an expired token":     {avinodetest.Respond(200, `{"access_token":"t","expires_in":1}`), 502},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.sim.SetFault(tc.fault)
				got := r.do(update, "config/a", connectionData(nil))
				assert.Equal(r, tc.status, got.status)
				assert.Regexp(r, `support.*\. Report: time: .* \| request: .*grant_type=client_credentials$`, got.message)
			})
		})
	}
}

func TestConfig_TheSupportReportWithholdsBothSecrets(t *testing.T) {
	for name, secret := range map[string]string{"new": otherSecret, "old": testSecret} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.configure("a", nil)
				r.sim.SetFault(avinodetest.Respond(500, "Cannot parse "+secret))
				r.fails(502, update, "rotate/a", data{"client_secret": otherSecret}, "response: [withheld")
			})
		})
	}
}

func TestConfig_NoSupportReportWhereSupportCannotHelp(t *testing.T) {
	for name, fault := range map[string]http.Handler{
		"rejected": avinodetest.Reject(), "rate limited": avinodetest.RateLimit(time.Minute), "no answer": avinodetest.Stall(),
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.sim.SetFault(fault)
				message := r.do(update, "config/a", connectionData(nil)).message
				r.contains(message, "nothing was changed")
				assert.NotContains(r, message, "Report:")
			})
		})
	}
}

func TestConfig_ALaterDeadlineForTheSameSecretWarns(t *testing.T) {
	for name, tc := range map[string]struct {
		first, second data
		warning       string
	}{
		"a later expiry": {
			first: data{"secret_expires_at": "2000-03-01"}, second: data{"secret_expires_at": "2000-03-02"},
			warning: "secret_expires_at was 2000-03-01T00:00:00Z and is now 2000-03-02T00:00:00Z",
		},
		"a later start of secret_ttl": {
			first: data{"secret_ttl": "30d"}, second: data{"secret_created_at": "2000-01-02"},
			warning: "secret_expires_at was 2000-01-31T00:00:00Z and is now 2000-02-01T00:00:00Z",
		},
		"a later start of rotate_after": {
			second:  data{"secret_created_at": "2000-01-02"},
			warning: "rotate_by was 2000-03-31T00:00:00Z and is now 2000-04-01T00:00:00Z",
		},
		"a later start before a fixed expiry": {first: data{"secret_expires_at": "2000-03-01"}, second: data{"secret_created_at": "2000-01-02"}},
		"the same secret_ttl":                 {first: data{"secret_ttl": "30d"}, second: data{"secret_ttl": "30d"}},
		"an earlier expiry":                   {first: data{"secret_ttl": "60d"}, second: data{"secret_ttl": "30d"}},
		"a first expiry":                      {second: data{"secret_ttl": "300d"}},
		"a first deadline":                    {first: data{"rotate_after": 0}, second: data{"rotate_after": "90d", "secret_created_at": "2000-01-02"}},
		"a longer rotate_after":               {second: data{"rotate_after": "100d"}},
		"a new secret":                        {first: data{"secret_ttl": "30d"}, second: data{"secret_ttl": "30d", "client_secret": otherSecret}},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.addSecret("post")
				r.configure("a", tc.first)
				time.Sleep(oneDay)
				warnings := r.configure("a", tc.second).warnings
				if tc.warning == "" {
					assert.Empty(r, warnings)
					return
				}
				r.contains(warnings, "The deadline moved later, and client_secret did not change", tc.warning)
			})
		})
	}
}

func TestConfig_AnExpiryThatKeepsMovingLeavesTheAgeLimit(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", data{"secret_expires_at": "2000-06-01"})
		time.Sleep(80 * oneDay)
		warnings := r.write("config/a", data{"secret_expires_at": "2000-08-20"}).warnings
		r.contains(warnings, "rotate the client secret by 2000-03-31", "the reminders that follow from it are put off")
		assert.NotContains(r, warnings, "no reminder")
	})
}
