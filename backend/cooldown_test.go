package backend

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/vault/sdk/logical"
	"github.com/stretchr/testify/assert"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

func TestCooldown_AppliesToTheDestinationAndClientID(t *testing.T) {
	for status, fault := range map[int]http.Handler{
		429: avinodetest.RateLimit(10 * time.Minute), 502: avinodetest.Respond(503, "", "Retry-After", "600"),
	} {
		t.Run(fmt.Sprint("a failure that gives ", status), func(t *testing.T) {
			run(t, func(r *fixture) {
				r.addSecret("post")
				r.sim.AddClient(avinodetest.Client{ID: "other", Secret: testSecret, Method: testClient.Method})
				r.configure("a", nil)
				r.configure("same", data{"client_secret": otherSecret})
				r.configure("other-id", data{"client_id": "other"})
				r.configure("other-server", data{"base_url": "other.test"})
				time.Sleep(time.Hour)
				before := r.sim.Requests()
				r.sim.SetFault(fault)
				assert.Equal(r, status, r.do(logical.ReadOperation, "creds/a", nil).status)
				r.sim.SetFault(nil)
				for range 3 {
					r.contains(r.do(logical.ReadOperation, "creds/same", nil).message, "retry in")
					r.has(r.write("check/a", nil), data{"token": "failed", "tls": "skipped"})
					r.token("other-id")
					r.token("other-server")
					time.Sleep(199 * time.Second) // Three of these end 3 s before the cooldown does.
					r.restart()
				}
				assert.Equal(r, 3, r.sim.Requests()-before)
				time.Sleep(3 * time.Second) // to the end of the cooldown
				r.token("a")
				r.token("same")
			})
		})
	}
}

func TestCooldown_NewCredentialsGetOneAttempt(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", nil)
		r.addSecret("post")
		r.sim.SetFault(avinodetest.RateLimit(10 * time.Minute))
		for range 20 {
			r.fails(429, update, "rotate/a", data{"client_secret": "mistyped"}, "nothing was changed", "retry in 600s")
		}
		r.write("check/a", nil)
		r.has(r.read("status/a"), data{"token_requests": 1})
		assert.Equal(r, 2, r.sim.Requests())

		r.sim.SetFault(nil)
		r.write("rotate/a", data{"client_secret": otherSecret})
		r.sim.AddClient(avinodetest.Client{ID: "id", Secret: "third", Method: testClient.Method})
		r.configure("a", data{"client_secret": "third", "verify_connection": false})
		r.token("a")
		assert.Equal(r, 4, r.sim.Requests())
		for i := range 50 {
			r.do(update, "rotate/a", data{"client_secret": fmt.Sprint("guess-", i)})
		}
		assert.Equal(r, 16, r.sim.Requests(), "requests, with the stored secret among the 16 tried")
	})
}

func TestBackoff_A400IsNotARejection(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", data{"verify_connection": false})
		r.sim.SetFault(avinodetest.Respond(400, ""))
		for range 30 {
			assert.Equal(r, 502, r.do(logical.ReadOperation, "creds/a", nil).status)
			time.Sleep(time.Second)
		}
		assert.Equal(r, 1, r.sim.Requests())
		assert.Empty(r, r.read("status/a").warnings)
	})
}

func TestBackoff_ARejectionWithALiveTokenIsRetriedAfterARestart(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", data{"token_ttl": "2h"})
		r.sim.SetFault(avinodetest.Reject())
		r.write("check/a", nil)
		r.restart()
		before := r.sim.Requests()
		for range 20 {
			r.token("a")
			time.Sleep(3 * time.Second)
		}
		assert.Equal(r, 2, r.sim.Requests()-before, "requests in a minute of reads: one at once, and one after about 30 s")

		r.sim.SetFault(nil)
		time.Sleep(5 * time.Minute)
		r.has(r.read("status/a"), data{"state": "ok"})
	})
}

func TestCooldown_IsNotShortenedByALaterOne(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", nil)
		r.sim.SetFault(avinodetest.RateLimit(10 * time.Minute))
		r.write("check/a", nil)
		r.sim.SetFault(avinodetest.RateLimit(time.Second))
		r.do(update, "rotate/a", data{"client_secret": otherSecret})
		time.Sleep(time.Minute)
		r.has(r.write("check/a", nil), data{"tls": "skipped"})
	})
}

func TestCooldown_EachAllowsItsOwnAttempts(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", nil)
		r.addSecret("post")
		r.sim.SetFault(avinodetest.RateLimit(time.Minute))
		r.do(update, "rotate/a", data{"client_secret": otherSecret})
		time.Sleep(time.Hour)
		r.write("check/a", nil)
		r.sim.SetFault(nil)
		r.write("rotate/a", data{"client_secret": otherSecret})
	})
}

func TestCooldown_ACorrectedMethodGetsAnAttempt(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", nil)
		r.addSecret("jwt")
		r.sim.SetFault(avinodetest.RateLimit(time.Minute))
		r.write("check/a", nil)
		r.sim.SetFault(nil)
		r.fails(400, update, "rotate/a", data{"client_secret": otherSecret})
		r.write("rotate/a", data{"client_secret": otherSecret, "auth_method": "jwt"})
	})
}

func TestCooldown_UntriedCredentialsKeepTheirAttemptAcrossARestart(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", nil)
		r.addSecret("post")
		r.sim.SetFault(avinodetest.RateLimit(10 * time.Minute))
		r.write("check/a", nil)
		r.sim.SetFault(nil)
		r.write("config/a", data{"client_secret": otherSecret, "verify_connection": false})
		r.restart()
		r.token("a")
	})
}

// A stored cooldown holds for every connection with the client ID from the first request after a restart.
func TestCooldown_HoldsAfterARestartForAnotherConnection(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", nil)
		r.configure("same", nil)
		time.Sleep(time.Hour)
		r.sim.SetFault(avinodetest.RateLimit(10 * time.Minute))
		assert.Equal(r, 429, r.do(logical.ReadOperation, "creds/a", nil).status)
		r.tick()
		r.restart()
		before := r.sim.Requests()
		r.do(logical.ReadOperation, "creds/same", nil)
		assert.Zero(r, r.sim.Requests()-before, "requests within the cooldown")
	})
}

func TestCooldown_OfAWriteOutlastsARestartAndIsThenDeleted(t *testing.T) {
	run(t, func(r *fixture) {
		r.sim.SetFault(avinodetest.RateLimit(10 * time.Minute))
		for range 2 {
			r.fails(429, update, "config/a", connectionData(nil), "retry in 600s")
			r.restart()
		}
		r.fails(429, update, "config/b", connectionData(nil), "retry in 600s")
		assert.Equal(r, 1, r.sim.Requests())
		assert.Len(r, r.store.Keys(), 1, "entries")
		time.Sleep(10 * time.Minute)
		r.tick()
		assert.Empty(r, r.store.Keys(), "entries once it is over")
	})
}

func TestCooldown_HoldsIfItCannotBeSavedAndIsSavedLater(t *testing.T) {
	run(t, func(r *fixture) {
		r.store.Failing.Store(new(cooldownPrefix))
		r.sim.SetFault(avinodetest.RateLimit(10 * time.Minute))
		r.fails(429, update, "config/a", connectionData(nil))
		r.contains(r.takeLog(), "waits are kept in memory only")
		r.store.Failing.Store(nil)
		r.tick()
		r.restart()
		r.fails(429, update, "config/a", connectionData(nil))
		assert.Equal(r, 1, r.sim.Requests())
	})
}

func TestCooldown_A429WithNoDelaySharesItsBackoff(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", nil)
		r.configure("same", nil)
		time.Sleep(time.Hour)
		r.sim.SetFault(avinodetest.Respond(http.StatusTooManyRequests, ""))
		for range 4 { // The back-offs are 1, 2, 4 and 8 s.
			time.Sleep(time.Minute)
			r.do(logical.ReadOperation, "creds/a", nil)
		}
		time.Sleep(7 * time.Second) // to just inside the last of them
		r.fails(429, logical.ReadOperation, "creds/same", nil, "has asked it to wait")
	})
}

func TestCooldown_AWrites429WithNoDelayLastsASecond(t *testing.T) {
	run(t, func(r *fixture) {
		r.sim.SetFault(avinodetest.Respond(http.StatusTooManyRequests, ""))
		r.fails(429, update, "config/a", connectionData(nil))
		r.fails(429, update, "config/a", connectionData(nil), "retry in 1s")
		assert.Equal(r, 1, r.sim.Requests())
	})
}

func TestCooldown_ASlowSaveHoldsUpNoOtherClient(t *testing.T) {
	run(t, func(r *fixture) {
		r.store.Slow(cooldownPrefix, time.Hour)
		r.sim.SetFault(avinodetest.RateLimit(10 * time.Minute))
		r.do(update, "config/limited", connectionData(data{"client_id": "other"}))
		r.sim.SetFault(nil)
		began := time.Now()
		r.configure("a", nil)
		r.write("refresh/a", nil)
		assert.Zero(r, time.Since(began), "time taken")
	})
}

func TestBackoff_StartsOverForNewCredentials(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", data{"client_secret": "revoked", "verify_connection": false})
		r.write("check/a", nil)
		r.write("config/a", data{"client_secret": otherSecret, "verify_connection": false})
		assert.Equal(r, 502, r.do(logical.ReadOperation, "creds/a", nil).status, "before Avinode knows it")
		r.addSecret("post")
		time.Sleep(40 * time.Second) // A first back-off is at most 37.5 s, and a second at least 60.
		got := r.do(logical.ReadOperation, "creds/a", nil)
		assert.Equal(r, 200, got.status, "40 s later: "+got.message)
	})
}

func (r *fixture) cooldownKeys() (keys []string) {
	for _, key := range r.store.Keys() {
		if strings.HasPrefix(key, "wait/") {
			keys = append(keys, key)
		}
	}
	return keys
}

func TestCooldown_IsDeletedOnceOverAfterARestart(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", nil)
		r.sim.SetFault(avinodetest.RateLimit(10 * time.Minute))
		r.write("check/a", nil)
		r.ok(logical.DeleteOperation, "config/a", nil)
		r.restart()
		for range 3 {
			time.Sleep(oneDay)
			r.tick()
		}
		assert.Empty(r, r.cooldownKeys(), "stored")
	})
}

func TestCooldown_IsDeletedIfDamaged(t *testing.T) {
	run(t, func(r *fixture) {
		r.put("wait/0123456789abcdef0123456789abcdef", `{"version":1,"da`)
		for range 3 {
			r.restart()
			r.configure("a", nil)
			r.write("check/a", nil)
			time.Sleep(time.Hour)
			r.tick()
		}
		assert.Empty(r, r.cooldownKeys(), "stored")
	})
}
