package backend

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/vault/sdk/logical"
	"github.com/stretchr/testify/assert"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

func TestStatus_FollowsAFailureAndItsRecovery(t *testing.T) {
	run(t, func(r *fixture) {
		r.fails(404, logical.ReadOperation, "status/a", nil)
		r.configure("a", data{"verify_connection": false})
		r.configure("due", data{"secret_ttl": "10d"})
		r.configure("fine", nil)
		r.has(r.read("status/a"), data{"state": "idle", "rotation_state": "ok", "token_id": "", "last_success": ""})

		r.sim.SetFault(avinodetest.RateLimit(time.Minute))
		r.do(logical.ReadOperation, "creds/a", nil)
		status := r.read("status/a")
		r.has(status, data{
			"state": "failing", "next_try": "2000-01-01T00:01:00Z", "problem": "Avinode is rate limiting this client (HTTP 429)",
			"last_error_kind": "rate_limited", "last_error_at": "2000-01-01T00:00:00Z",
		})
		r.contains(status.text("last_error"), "time: 2000-01-01T00:00:00Z", testURL+"/oauth/token", "HTTP status: 429", "client_secret=[redacted]")
		all := r.read("status")
		r.has(all, data{"needs_attention": []string{"a", "due"}, "connections": data{
			"a":    data{"state": "failing", "rotation_state": "ok", "rotate_by": "2000-03-31T00:00:00Z", "expiry": "unknown", "description": ""},
			"due":  data{"state": "ok", "rotation_state": "due_soon", "rotate_by": "2000-01-11T00:00:00Z", "expiry": "known", "description": ""},
			"fine": data{"state": "ok", "rotation_state": "ok", "rotate_by": "2000-03-31T00:00:00Z", "expiry": "unknown", "description": ""},
		}})
		r.contains(all.warnings, "retry in 60s", "avinode/rotate/due")
		assert.Equal(r, 3, r.sim.Requests())

		r.sim.SetFault(nil)
		time.Sleep(time.Minute)
		r.token("a")
		id := r.read("creds/a").text("token_id")
		r.has(r.read("status/a"), data{
			"state": "ok", "problem": "", "next_try": "", "last_error": status.text("last_error"),
			"token_id": id, "token_expires_at": "2000-01-01T00:31:00Z", "last_success": "2000-01-01T00:01:00Z",
			"reads": 3, "cache_hits": 1, "token_requests": 2, "token_failures": 1,
		})
	})
}

func TestStatus_OnlyATransientFailureFadesAndOnlyWithNoReaders(t *testing.T) {
	for name, tc := range map[string]struct {
		faults []http.Handler
		want   string
	}{
		"a server error":                      {[]http.Handler{avinodetest.Down()}, "idle"},
		"a 429":                               {[]http.Handler{avinodetest.RateLimit(15 * time.Minute)}, "idle"},
		"a rejection":                         {[]http.Handler{avinodetest.Reject()}, "failing"},
		"a rejection and then a server error": {[]http.Handler{avinodetest.Reject(), avinodetest.Down()}, "failing"},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.configure("a", data{"verify_connection": false})
				for _, fault := range tc.faults {
					r.sim.SetFault(fault)
					for range 3 {
						r.do(logical.ReadOperation, "creds/a", nil)
						time.Sleep(4 * time.Minute) // under the 5 minutes after which a failure fades
						r.has(r.read("status/a"), data{"state": "failing"})
					}
				}
				time.Sleep(time.Minute)
				r.contains(r.read("status/a").text("last_error"), "HTTP status")
				r.contains(r.read("metrics").message, `state="`+tc.want+`"`)
				r.containsIf(tc.want == "failing", r.read("status").warnings, `Connection "a"`)
				assert.Equal(r, tc.want == "failing", len(r.read("status").data["needs_attention"].([]any)) == 1, "needs attention")
				time.Sleep(time.Hour)
				r.restart()
				r.has(r.read("status/a"), data{"state": tc.want})
			})
		})
	}
}

func TestStatus_TheListIsATable(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("due", data{"secret_ttl": "10d", "description": "Charter desk"})
		r.configure("late", data{"rotate_after": "1d", "verify_connection": false})
		r.configure("never", data{"rotate_after": 0})
		time.Sleep(50 * time.Hour) // so that time_left has both days and hours
		r.has(r.ok(logical.ListOperation, "status/", nil), data{"keys": []string{"due", "late", "never"}, "key_info": data{
			"due":   data{"state": "idle", "rotation_state": "due_soon", "rotate_by": "2000-01-11T00:00:00Z", "time_left": "7d22h", "expiry": "known", "description": "Charter desk"},
			"late":  data{"state": "idle", "rotation_state": "overdue", "rotate_by": "2000-01-02T00:00:00Z", "time_left": "-1d2h", "expiry": "unknown", "description": ""},
			"never": data{"state": "idle", "rotation_state": "ok", "rotate_by": "", "time_left": "", "expiry": "unknown", "description": ""},
		}})
	})
}

func TestStatus_TimeLeftHasMinutesUnderAnHour(t *testing.T) {
	now := time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)
	for want, left := range map[string]time.Duration{
		"0d1h":     time.Hour,
		"0d0h59m":  time.Hour - time.Second,
		"0d0h50m":  50 * time.Minute,
		"0d0h0m":   0,
		"-0d0h10m": -10 * time.Minute,
		"-0d1h":    -time.Hour,
	} {
		t.Run(want, func(t *testing.T) { assert.Equal(t, want, timeLeft(now.Add(left), now)) })
	}
}

func TestStatus_CountersOutlastAWrite(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", nil)
		r.token("a")
		r.write("config/a", data{"description": "desk"})
		r.has(r.read("status/a"), data{"reads": 1, "token_requests": 1})
	})
}

// A rejection stays failing until a token is issued, so a restart alone changes no state.
func TestStatus_AnUntriedSecretLeavesARejectionFailing(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", data{"client_secret": "revoked", "verify_connection": false})
		r.write("check/a", nil)
		r.has(r.read("status/a"), data{"state": "failing"})
		r.write("config/a", data{"client_secret": "wrong too", "verify_connection": false})
		assert.Equal(r, "failing", r.read("status/a").text("state"), "state after the write")
		r.contains(r.read("status").warnings, "these have not been tried; try them with: vault write -f avinode/check/a")
		r.restart()
		assert.Equal(r, "failing", r.read("status/a").text("state"), "state after a restart")
	})
}

func TestStatus_AFailureShowsWhileThereIsATokenOrAReader(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", data{"token_ttl": "10m"})
		r.sim.SetFault(avinodetest.Down())
		r.write("check/a", nil)
		time.Sleep(9 * time.Minute) // to the token's last minute
		r.has(r.read("status/a"), data{"state": "degraded"})
		time.Sleep(time.Minute)
		r.has(r.read("status/a"), data{"state": "idle"})
		r.do(logical.ReadOperation, "creds/a", nil)
		time.Sleep(5*time.Minute - time.Second) // to just before the failure fades
		r.has(r.read("status/a"), data{"state": "failing"})
		time.Sleep(time.Second)
		r.has(r.read("status/a"), data{"state": "idle"})
	})
}

func TestStatus_ARestartForgetsATransientFailureAndKeepsARejection(t *testing.T) {
	for name, tc := range map[string]struct {
		fault         http.Handler
		state, remedy string
	}{
		"a server error": {fault: avinodetest.Down(), state: "ok"},
		"a rejection":    {fault: avinodetest.Reject(), state: "degraded", remedy: "see why with: vault write -f avinode/check/a"},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.configure("a", nil)
				r.sim.SetFault(tc.fault)
				r.write("check/a", nil)
				r.restart()
				r.has(r.read("status/a"), data{"state": tc.state, "remedy": tc.remedy})
			})
		})
	}
}

// The secret is revoked, an application calls refresh/, and Vault restarts or fails over.
func TestStatus_ARejectionOutranksAForcedRefreshAfterARestart(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", nil)
		r.sim.SetFault(avinodetest.Reject())
		r.forceRefresh()
		synctest.Wait() // The background refresh can be the one that was rejected, and still be saving that.
		r.restart()
		const problem = "these or earlier credentials were refused, and no token has been issued since"
		r.has(r.read("status/a"), data{"state": "degraded", "problem": problem})
		time.Sleep(oneDay)
		r.tick()
		r.has(r.read("status/a"), data{"state": "failing", "problem": problem})
	})
}

func TestStatus_AForcedRefreshOfAnExpiredTokenIsNoFailure(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", data{"token_ttl": "1m"})
		r.write("refresh/a", nil)
		r.forceRefresh() // It is too soon, so the token stays.
		r.restart()
		time.Sleep(time.Minute)
		r.has(r.read("status/a"), data{"state": "idle"})
	})
}

func TestStatus_AnOutageCostsNoStorageWrite(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", nil)
		r.sim.SetFault(avinodetest.Down())
		writes := r.store.Writes.Load()
		for range 360 {
			time.Sleep(10 * time.Second)
			r.do(logical.ReadOperation, "creds/a", nil)
		}
		synctest.Wait()
		r.has(r.read("status/a"), data{"state": "failing"})
		assert.Zero(r, r.store.Writes.Load()-writes)
	})
}

func TestStatus_TheOverviewLimitsItsWarnings(t *testing.T) {
	run(t, func(r *fixture) {
		for i := range maxStatusWarnings + 3 {
			r.configure(fmt.Sprint("c", i), data{"secret_ttl": "1d", "verify_connection": false})
		}
		warnings := strings.Split(r.read("status").warnings, "\n")
		assert.Len(r, warnings, maxStatusWarnings+1)
		r.contains(warnings[maxStatusWarnings], "And 3 more")
	})
}

func TestStatus_StaysDegradedThroughACooldown(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", data{"token_ttl": "120m"})
		r.token("a") // Its lease is 110 minutes.
		r.sim.SetFault(avinodetest.RateLimit(15 * time.Minute))
		for r.sim.Requests() == 1 && time.Now().Hour() < 2 {
			time.Sleep(10 * time.Second)
		}
		r.has(r.read("status/a"), data{"state": "degraded"})
		time.Sleep(6 * time.Minute) // A failure with no token would have faded by now.
		r.has(r.read("status/a"), data{"state": "degraded"})
		r.has(r.read("status"), data{"needs_attention": []string{"a"}})
	})
}

func TestStatus_ASecretThatMetOnlyA500IsNotCalledRejected(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", data{"client_secret": "revoked", "verify_connection": false})
		r.write("check/a", nil)
		r.write("config/a", data{"client_secret": testSecret, "verify_connection": false})
		r.sim.SetFault(avinodetest.Down())
		r.write("check/a", nil)
		r.restart()
		r.has(r.read("status/a"), data{
			"state": "failing", "problem": "these or earlier credentials were refused, and no token has been issued since",
		})
	})
}
