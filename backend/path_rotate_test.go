package backend

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/vault/sdk/logical"
	"github.com/stretchr/testify/assert"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

func TestRotate_SwapsTheSecretAndTheToken(t *testing.T) {
	run(t, func(r *fixture) {
		r.fails(400, update, "rotate/a", data{"client_secret": otherSecret}, "does not exist")
		r.configure("a", data{"secret_expires_at": "2000-02-01"})
		time.Sleep(oneDay)
		old := r.token("a")
		r.fails(400, update, "rotate/a", nil, "client_secret is required")
		r.fails(400, update, "rotate/a", data{"client_secret": testSecret + "\n"}, "already in use")
		r.fails(400, update, "rotate/a", data{"client_secret": otherSecret}, "nothing was changed", "auth_method")
		r.fails(400, update, "rotate/a", data{"client_secret": otherSecret, "base_url": "other.test"}, "unknown field")
		r.fails(400, update, "rotate/a", data{"client_secret": otherSecret, "verify_connection": false}, "unknown field")

		r.addSecret("jwt")
		r.sim.SetLatency(time.Second)
		r.events.take()
		wait := start(func() {
			r.has(r.write("rotate/a", data{"client_secret": otherSecret, "auth_method": "jwt", "secret_ttl": "365d"}), data{
				"auth_method": "client_secret_jwt", "secret_created_at": "2000-01-02T00:00:00Z",
				"secret_expires_at": "2001-01-01T00:00:00Z", "rotate_by": "2000-04-01T00:00:00Z",
			})
		})
		assert.Equal(r, old, r.token("a"), "token during the rotation")
		wait()
		requests := r.sim.Requests()
		fresh := r.token("a")
		r.restart()
		assert.Equal(r, fresh, r.token("a"), "token after a restart")
		assert.NotEqual(r, old, fresh, "same token")
		assert.Equal(r, requests, r.sim.Requests())
		r.ok("delete", "config/a", nil)
		events := r.events.take()
		assert.Equal(r, "token-issue config-write rotate config-delete", types(events))
		r.contains(events[0].Data.Summary, "data_path:status/a", "modified:false")
		r.contains(events[2].Data.Summary, "data_path:config/a", "modified:true")
	})
}

func TestRotate_ARepeatSaysSinceWhen(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", nil)
		r.addSecret("post")
		time.Sleep(2 * oneDay)
		r.write("rotate/a", data{"client_secret": otherSecret})
		r.write("config/a", data{"secret_created_at": "2000-01-02"})
		time.Sleep(time.Hour)
		r.restart()
		r.fails(400, update, "rotate/a", data{"client_secret": otherSecret}, "already in use, since 2000-01-03T00:00:00Z")
	})
}

func TestRotate_RepeatingAWriteThatStorageFailedSettlesIt(t *testing.T) {
	const remedy = "disk full; the change may have been stored all the same, so check Vault's storage and repeat the " +
		"request until it succeeds or says that the secret is already in use, and revoke neither secret before then"
	storedSecret := regexp.MustCompile(`"client_secret":"(\\.|[^"])*"`)
	for name, tc := range map[string]struct {
		isStored, restarts bool
		status             int
	}{
		"it was not stored":                     {status: 200},
		"it was stored":                         {isStored: true, status: 200},
		"it was stored, and another node leads": {isStored: true, restarts: true, status: 400},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *fixture) {
				rotation := data{"client_secret": otherSecret}
				r.configure("a", nil)
				r.addSecret("post")
				r.store.Failing.Store(new(configPrefix))
				r.fails(500, update, "rotate/a", rotation, remedy)
				r.store.Failing.Store(nil)
				if tc.isStored {
					r.put("config/a", storedSecret.ReplaceAllString(r.contents()["config/a"], `"client_secret":"`+otherSecret+`"`))
					r.contains(r.contents()["config/a"], otherSecret)
				}
				if tc.restarts {
					r.restart()
				}

				repeat := r.do(update, "rotate/a", rotation)
				assert.Equal(r, tc.status, repeat.status)
				r.containsIf(tc.status == 400, repeat.message, "already in use")
				r.sim.SetClients(avinodetest.Client{ID: "id", Secret: otherSecret, Method: testClient.Method})
				r.has(r.write("check/a", nil), data{"token": "ok"})
			})
		})
	}
}

func TestRotate_OnlyAFailedWriteOfAnotherSecretSaysToRevokeNeither(t *testing.T) {
	for name, tc := range map[string]struct {
		op             logical.Operation
		path           string
		body           data
		replacesSecret bool
	}{
		"another secret":   {update, "config/a", data{"client_secret": otherSecret}, true},
		"another field":    {update, "config/a", data{"lease": false}, false},
		"a new connection": {update, "config/b", data{"client_id": "id", "client_secret": testSecret, "auth_method": "post", "base_url": "sim.test"}, false},
		"a delete":         {logical.DeleteOperation, "config/a", nil, false},
		"a webhook":        {update, "webhooks/w", data{"url": hookURL}, false},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.configure("a", nil)
				r.addSecret("post")
				r.store.Failing.Store(new(""))
				message := r.do(tc.op, tc.path, tc.body).message
				assert.Contains(r, message, "may have been stored")
				assert.Equal(r, tc.replacesSecret, strings.Contains(message, "revoke neither"))
			})
		})
	}
}

func TestRotate_ARetiredSecretKeepsItsAgeAndExpiry(t *testing.T) {
	for name, tc := range map[string]struct {
		path   string
		given  data
		expiry string
	}{
		"with no dates":                     {"config/a", data{}, "04-10"},
		"with its old secret_ttl":           {"config/a", data{"secret_ttl": "100d"}, "04-10"},
		"with later dates":                  {"config/a", data{"secret_created_at": "2000-04-01", "secret_ttl": "200d"}, "04-10"},
		"rotated in with a later expiry":    {"rotate/a", data{"secret_expires_at": "2000-12-01"}, "04-10"},
		"rotated in with an earlier expiry": {"rotate/a", data{"secret_expires_at": "2000-04-08"}, "04-08"},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.configure("a", data{"secret_ttl": "100d"})
				r.addSecret("post")
				time.Sleep(95 * oneDay) // past the age limit of 90 days, and short of the expiry
				r.write("rotate/a", data{"client_secret": otherSecret, "secret_ttl": "100d"})
				assert.NotContains(r, r.contents()["config/a"], testSecret[:6], "the old secret is stored")
				r.restart()
				tc.given["client_secret"] = testSecret
				r.contains(r.write(tc.path, tc.given).warnings, "rotated out at 2000-04-05T00:00:00Z")
				r.has(r.read("status/a"), data{"rotation_state": "overdue", "secret_expires_at": "2000-" + tc.expiry + "T00:00:00Z"})
				r.write("rotate/a", data{"client_secret": otherSecret})
				r.has(r.read("config/a"), data{"secret_created_at": "2000-04-05T00:00:00Z", "secret_expires_at": "2000-07-14T00:00:00Z"})
			})
		})
	}
}

func TestRotate_OnlyFiveRetiredSecretsAreRemembered(t *testing.T) {
	for n, remembered := range map[int]bool{5: true, 6: false} {
		t.Run(fmt.Sprint(n, " newer secrets"), func(t *testing.T) {
			run(t, func(r *fixture) {
				r.configure("a", nil)
				for i := range n {
					r.write("config/a", data{"client_secret": fmt.Sprint("secret", i), "verify_connection": false})
				}
				r.containsIf(remembered, r.configure("a", nil).warnings, "rotated out")
			})
		})
	}
}

func TestRotate_AlternatingSecretsPushOutNoOther(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", nil)
		for i := range 8 {
			r.write("config/a", data{"client_secret": fmt.Sprint("secret", i%2), "verify_connection": false})
		}
		r.contains(r.configure("a", nil).warnings, "rotated out")
	})
}

func TestRotate_ARetiredSecretsTTLCountsFromItsOwnStart(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", nil)
		r.addSecret("post")
		time.Sleep(40 * oneDay) // so that the two secrets start on different days
		r.write("rotate/a", data{"client_secret": otherSecret})
		r.has(r.write("rotate/a", data{"client_secret": testSecret, "secret_ttl": "3 months"}), data{"secret_expires_at": "2000-04-01T00:00:00Z"})
	})
}

func TestRotate_ARefusedSecretIsCalledRetiredOnlyIfItWas(t *testing.T) {
	for _, path := range []string{"config/a", "rotate/a"} {
		t.Run(path, func(t *testing.T) {
			run(t, func(r *fixture) {
				try := func(secret string) string {
					return r.do(update, path, data{"client_secret": secret}).message
				}
				r.configure("a", nil)
				r.addSecret("post")
				time.Sleep(oneDay)
				r.write("rotate/a", data{"client_secret": otherSecret})

				r.sim.SetFault(avinodetest.Reject())
				r.contains(try(testSecret), "nothing was changed: Avinode refused the credentials", "was retired at 2000-01-02T00:00:00Z")
				assert.NotContains(r, try("Nv3Us5Ed7"), "retired", "a secret that was never used")

				r.sim.SetFault(avinodetest.Down())
				assert.NotContains(r, try(testSecret), "retired", "a failure that is no refusal")
			})
		})
	}
}
