package backend

import (
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinode"
)

// readMergeWrite is what Ansible does: a new read, some fields on top, all written back.
func (r *fixture) readMergeWrite(fields data) reply {
	r.Helper()
	body := r.read("config/a").data
	maps.Copy(body, fields)
	return r.write("config/a", body)
}

func TestReadModifyWrite_AnUnchangedReadIsAccepted(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", data{"secret_ttl": "30d", "base_url": "", "environment": "production", "verify_connection": false})
		read := r.read("config/a")
		body := maps.Clone(read.data)
		delete(body, "rotate_by")
		delete(body, "api_token_set")
		r.write("config/a", body)
		r.has(r.read("config/a"), read.data)
	})
}

func TestReadModifyWrite_ChangesOnlyWhatWasChanged(t *testing.T) {
	for name, tc := range map[string]struct{ change, want data }{
		"a longer token_ttl":    {data{"token_ttl": "2h"}, data{"min_ttl": 1200}},
		"a shorter token_ttl":   {data{"token_ttl": "5m"}, data{"min_ttl": 50}},
		"token_ttl and min_ttl": {data{"token_ttl": "2h", "min_ttl": "5m"}, data{"min_ttl": 300}},
		"secret_ttl":            {data{"secret_ttl": "60d"}, data{"secret_expires_at": "2000-03-01T00:00:00Z"}},
		"secret_expires_at":     {data{"secret_expires_at": "2000-06-01"}, data{"secret_expires_at": "2000-06-01T00:00:00Z", "secret_ttl": 0}},
		"secret_created_at":     {data{"secret_created_at": "2000-01-02"}, data{"secret_expires_at": "2000-02-02T00:00:00Z"}},
		"client_secret":         {data{"client_secret": otherSecret}, data{"secret_created_at": "2000-01-02T00:00:00Z", "secret_expires_at": ""}},
		"environment":           {data{"environment": "production", "client_secret": testSecret}, data{"base_url": avinode.ProductionURL}},
		"base_url":              {data{"base_url": avinode.ProductionURL, "client_secret": testSecret}, data{"environment": "production"}},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.configure("a", data{"secret_ttl": "1 month", "base_url": "", "verify_connection": false})
				time.Sleep(oneDay)
				body := r.read("config/a").data
				writes := r.store.Writes.Load()
				assert.Empty(r, r.write("config/a", body).warnings)
				assert.Equal(r, writes, r.store.Writes.Load(), "writes for no change")
				body["verify_connection"] = false
				maps.Copy(body, tc.change)
				for range 2 {
					r.write("config/a", body)
					r.has(r.read("config/a"), tc.want)
					r.restart()
				}
			})
		})
	}
	run(t, func(r *fixture) {
		r.configure("a", data{"secret_ttl": "30d"})
		r.contains(r.write("config/a", data{"rotate_by": "2000-02-02"}).warnings, "rotate_by was ignored")
		r.addSecret("post")
		r.has(r.write("rotate/a", data{"client_secret": otherSecret, "secret_ttl": 30 * daySeconds}), data{"secret_expires_at": "2000-01-31T00:00:00Z"})

		r.write("webhooks/w", data{"url": hookURL, "connections": "a"})
		body := r.read("webhooks/w").data
		body["format"] = "text"
		r.write("webhooks/w", body)
		r.has(r.read("webhooks/w"), body)
	})
}

func TestReadModifyWrite_WithoutRotateByGivesANewSecretNewDates(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", data{"secret_ttl": "30d"})
		r.addSecret("post")
		time.Sleep(oneDay)
		body := r.read("config/a").data
		delete(body, "rotate_by")
		body["client_secret"] = otherSecret
		r.write("config/a", body)
		r.has(r.read("config/a"), data{"secret_created_at": "2000-01-02T00:00:00Z"})
	})
}

// A read written back with a new secret gives the same dates if the write is sent twice.
func TestReadModifyWrite_ARetryKeepsTheNewSecretsDates(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", data{"secret_ttl": "30d"})
		r.addSecret("post")
		time.Sleep(31 * oneDay) // past the expiry
		body := r.read("config/a").data
		body["client_secret"] = otherSecret
		for range 2 {
			r.write("config/a", body)
			r.has(r.read("config/a"), data{"secret_created_at": "2000-02-01T00:00:00Z"})
			r.has(r.read("status/a"), data{"rotation_state": "ok"})
		}
	})
}

func TestReadModifyWrite_WhichWritesCameFromARead(t *testing.T) {
	const followsTokenTTL, asGiven = 100, 300
	for name, tc := range map[string]struct {
		without string
		change  data
		minTTL  int
	}{
		"it has rotate_by":                 {without: "api_token_set client_id lease secret_ttl", minTTL: followsTokenTTL},
		"it has api_token_set":             {without: "rotate_by client_id lease secret_expires_at", minTTL: followsTokenTTL},
		"it has all that can be written":   {without: "rotate_by api_token_set", minTTL: followsTokenTTL},
		"it lacks a field":                 {without: "rotate_by api_token_set lease", minTTL: asGiven},
		"it lacks secret_ttl":              {without: "rotate_by api_token_set secret_ttl", minTTL: asGiven},
		"it lacks secret_expires_at":       {without: "rotate_by api_token_set secret_expires_at", minTTL: asGiven},
		"it has a null":                    {without: "rotate_by api_token_set", change: data{"lease": nil}, minTTL: asGiven},
		"it has a secret_ttl with no date": {without: "rotate_by api_token_set", change: data{"secret_ttl": daySeconds}, minTTL: followsTokenTTL},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.configure("a", nil)
				body := r.read("config/a").data
				body["token_ttl"] = "10m"
				maps.Copy(body, tc.change)
				for field := range strings.FieldsSeq(tc.without) {
					delete(body, field)
				}
				r.write("config/a", body)
				r.has(r.read("config/a"), data{"min_ttl": tc.minTTL})
			})
		})
	}
}

func TestReadModifyWrite_ARetryHasTheSameSecretWithinFiveMinutes(t *testing.T) {
	const followsTokenTTL, asGiven = 600, 300
	for name, tc := range map[string]struct {
		after  time.Duration
		secret string
		minTTL int
	}{
		"a retry":        {after: 5 * time.Minute, secret: testSecret, minTTL: followsTokenTTL},
		"a later run":    {after: 5*time.Minute + time.Second, secret: testSecret, minTTL: asGiven},
		"another secret": {secret: otherSecret, minTTL: asGiven},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.configure("a", nil)
				r.addSecret("post")
				body := r.read("config/a").data
				maps.Copy(body, data{"token_ttl": "1h", "client_secret": testSecret})
				r.write("config/a", body)
				time.Sleep(tc.after)
				body["client_secret"] = tc.secret
				r.write("config/a", body)
				r.has(r.read("config/a"), data{"min_ttl": tc.minTTL})
			})
		})
	}
}

func TestReadModifyWrite_AnIgnoredFieldThatMovedIsNamed(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", nil)
		body := r.read("config/a").data
		body["token_ttl"] = "10m"
		delete(body, "secret_ttl")
		r.contains(r.write("config/a", body).warnings, `The connection has min_ttl="100". To set`)
	})
}

func TestReadModifyWrite_AReadFromBeforeARotationSetsNoOldDates(t *testing.T) {
	for name, expiry := range map[string]data{
		"secret_ttl":        {"secret_ttl": "30d"},
		"secret_expires_at": {"secret_expires_at": "2000-01-31"},
		"no expiry":         nil,
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.configure("a", expiry)
				r.addSecret("post")
				stale := r.read("config/a").data
				time.Sleep(oneDay)
				dates := r.write("rotate/a", data{"client_secret": otherSecret, "secret_ttl": "60d"}).data
				stale["description"] = "desk"
				stale["min_ttl"] = ""
				r.write("config/a", stale)
				r.has(r.read("config/a"), dates)
				r.has(r.read("config/a"), data{"description": "desk"})
			})
		})
	}
}

func TestReadModifyWrite_CanChangeFieldsThatWereSetExplicitly(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", data{"min_ttl": "5m", "secret_ttl": "30d"})
		r.addSecret("post")
		r.write("rotate/a", data{"client_secret": otherSecret, "secret_ttl": "60d"})
		body := r.read("config/a").data
		body["token_ttl"] = "1h"
		body["secret_ttl"] = "90d"
		r.write("config/a", body)
		r.has(r.read("config/a"), data{"min_ttl": 300, "secret_ttl": 90 * daySeconds})
	})
}

func TestReadModifyWrite_ARepeatAfterAnotherChangeIsNoRetry(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", nil)
		body := r.read("config/a").data
		body["token_ttl"] = "1h"
		r.write("config/a", body)
		r.write("config/a", data{"min_ttl": "7m"})
		r.write("config/a", body)
		r.has(r.read("config/a"), data{"min_ttl": 300})
	})
}

func TestReadModifyWrite_CanCreateAConnectionOrResetAField(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", data{"secret_ttl": "30d"})
		body := r.read("config/a").data
		body["client_secret"] = testSecret
		r.write("config/copy", body)
		r.has(r.read("config/copy"), r.read("config/a").data)

		body["secret_ttl"] = ""
		body["secret_expires_at"] = ""
		r.write("config/a", body)
		r.has(r.read("config/a"), data{"secret_expires_at": ""})
	})
}

func TestReadModifyWrite_ALaterRotationIsNoRetry(t *testing.T) {
	run(t, func(r *fixture) {
		r.write("webhooks/w", data{"url": hookURL})
		r.configure("a", nil)
		r.addSecret("post")
		r.readMergeWrite(data{"secret_expires_at": "2000-05-01T00:00:00Z"})
		time.Sleep(85 * oneDay) // to 26 March, when a rotation is due
		got := r.readMergeWrite(data{"client_secret": otherSecret})
		r.has(r.read("config/a"), data{"secret_expires_at": ""})
		r.contains(got.warnings, "no expiry on record")
		time.Sleep(37 * oneDay) // to 2 May, past the old secret's expiry
		r.token("a")
		r.tick()
		assert.Empty(r, types(r.received.take()), "reminders about a secret of 37 days")
	})
}

func TestReadModifyWrite_AReadLessOneFieldGivesANewSecretNewDates(t *testing.T) {
	for _, dropped := range []string{"jwt_algorithm", "base_url", "lease"} {
		t.Run(dropped, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.configure("a", data{"secret_ttl": "30d", "lease": false})
				r.addSecret("post")
				time.Sleep(31 * oneDay)         // past the expiry
				body := r.read("config/a").data // It still has rotate_by and api_token_set.
				delete(body, dropped)
				body["client_secret"] = otherSecret
				r.write("config/a", body)
				r.has(r.read("config/a"), data{"secret_created_at": "2000-02-01T00:00:00Z"})
				r.has(r.read("status/a"), data{"rotation_state": "ok"})
			})
		})
	}
}

func TestReadModifyWrite_AReadLessOneFieldLeavesMinTTLComputed(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", nil)
		body := r.read("config/a").data
		delete(body, "jwt_algorithm")
		body["token_ttl"] = "5m"
		r.write("config/a", body)
	})
}

func TestReadModifyWrite_ABodyWithNullsKeepsItsExpiryWhenSentAgain(t *testing.T) {
	run(t, func(r *fixture) {
		r.write("webhooks/w", data{"url": hookURL})
		declared := connectionData(data{
			"environment": nil, "token_ttl": nil, "min_ttl": nil, "lease": nil, "jwt_algorithm": nil,
			"secret_created_at": nil, "secret_expires_at": nil, "secret_ttl": 30 * daySeconds,
			"rotate_after": nil, "remind_before": nil,
		})
		for i := range 5 {
			warnings := r.write("config/a", declared).warnings
			got := r.read("config/a").text("secret_expires_at")
			assert.Equal(r, "2000-01-31T00:00:00Z", got, "after write %d, which warned: %s", i+1, warnings)
		}
		time.Sleep(31 * oneDay) // past the expiry
		r.tick()
		assert.Equal(r, "secret_expired", types(r.received.take()), "reminders after the expiry")
	})
}

func TestReadModifyWrite_ReachesWhatItAsksFor(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", nil)
		want := data{"token_ttl": 3600, "min_ttl": 300}
		for range 2 {
			r.readMergeWrite(want)
			time.Sleep(10 * time.Minute)
		}
		r.has(r.read("config/a"), want)
	})
}

func TestReadModifyWrite_ALaterRepeatTakesOnlyAValidMinTTLThatDiffers(t *testing.T) {
	for name, tc := range map[string]struct {
		tokenTTL string
		isSet    bool
	}{
		"it differs":            {tokenTTL: "1h", isSet: true},
		"it is near the limit":  {tokenTTL: "7m", isSet: true},
		"it is over the limit":  {tokenTTL: "6m"},
		"it is still the value": {tokenTTL: "30m"},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.configure("a", nil)
				body := r.read("config/a").data
				maps.Copy(body, data{"token_ttl": tc.tokenTTL, "description": "desk"})
				for range 3 {
					r.write("config/a", body)
					time.Sleep(time.Hour)
				}
				r.write("config/a", data{"token_ttl": "2h"})
				want := 1200
				if tc.isSet {
					want = 300
				}
				r.has(r.read("config/a"), data{"min_ttl": want})
			})
		})
	}
}

func TestReadModifyWrite_AReadLessItsReadOnlyFieldsGivesANewSecretNewDates(t *testing.T) {
	for name, expiry := range map[string]data{
		"secret_ttl":                   {"secret_ttl": "60d"},
		"a date and a null secret_ttl": {"secret_expires_at": "2000-05-20", "secret_ttl": nil},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.configure("a", nil)
				r.addSecret("post")
				time.Sleep(80 * oneDay) // to 21 March, when a rotation is due
				body := r.read("config/a").data
				maps.DeleteFunc(body, omitsReadOnly)
				body["client_secret"] = otherSecret
				maps.Copy(body, expiry)
				r.write("config/a", body)
				r.has(r.read("config/a"), data{"secret_created_at": "2000-03-21T00:00:00Z", "secret_expires_at": "2000-05-20T00:00:00Z"})
				r.has(r.read("status/a"), data{"rotation_state": "ok"})
			})
		})
	}
}

func TestReadModifyWrite_AnEmptyFormOfTheExpiry(t *testing.T) {
	const expiry = "2000-01-31T00:00:00Z"
	for name, tc := range map[string]struct {
		emptied string
		omits   func(string, any) bool
		want    string
	}{
		"secret_expires_at in a whole read removes it": {emptied: "secret_expires_at", omits: omitsNothing},
		"secret_ttl in a whole read removes it":        {emptied: "secret_ttl", omits: omitsNothing},
		"secret_expires_at in a fixed body keeps it":   {emptied: "secret_expires_at", omits: omitsReadOnly, want: expiry},
		"secret_ttl in a fixed body keeps it":          {emptied: "secret_ttl", omits: omitsReadOnly, want: expiry},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.configure("a", data{"secret_ttl": "30d"})
				body := r.read("config/a").data
				maps.DeleteFunc(body, tc.omits)
				body[tc.emptied] = nil
				for range 3 {
					r.write("config/a", body)
					r.has(r.read("config/a"), data{"secret_expires_at": tc.want})
					time.Sleep(time.Hour)
				}
			})
		})
	}
}

// The playbook's secret was changed, and its date was not.
func TestReadModifyWrite_TheOldSecretsExpiryIsNamedWhenItComesBack(t *testing.T) {
	run(t, func(r *fixture) {
		const oldExpiry = "2000-07-01T00:00:00Z"
		r.configure("a", data{"secret_expires_at": oldExpiry})
		r.addSecret("post")
		time.Sleep(80 * oneDay)
		playbook := data{"client_secret": otherSecret, "secret_expires_at": oldExpiry}
		r.contains(r.readMergeWrite(playbook).warnings, "no expiry on record")
		time.Sleep(time.Hour)
		r.contains(r.readMergeWrite(playbook).warnings, "secret_expires_at is the same as the old secret's")
		r.has(r.read("config/a"), data{"secret_expires_at": oldExpiry})
	})
}

// savedReadWithoutExpiry is a read of config/a, less its secret_expires_at key.
func (r *fixture) savedReadWithoutExpiry() data {
	body := r.read("config/a").data
	delete(body, "secret_expires_at")
	return body
}

func TestReadModifyWrite_ANewSecretGetsALifetimeThatIsGivenWithNoDate(t *testing.T) {
	for name, tc := range map[string]struct {
		change data
		want   string
	}{
		"with a new secret_created_at":   {data{"secret_created_at": "2000-01-10"}, "2000-02-09T00:00:00Z"},
		"with the old secret_created_at": {nil, "2000-02-10T00:00:00Z"},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.configure("a", data{"secret_ttl": "30d"})
				r.addSecret("post")
				time.Sleep(10 * oneDay)
				body := r.savedReadWithoutExpiry()
				body["client_secret"] = otherSecret
				maps.Copy(body, tc.change)
				for range 3 {
					r.write("config/a", body)
					r.has(r.read("config/a"), data{"secret_expires_at": tc.want})
					time.Sleep(time.Hour)
				}
			})
		})
	}
}

func TestReadModifyWrite_ASecretWithNoExpiryGetsALifetimeThatIsGivenWithNoDate(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", data{"secret_ttl": "30d"})
		r.addSecret("post")
		body := r.savedReadWithoutExpiry()
		time.Sleep(10 * oneDay)
		r.write("rotate/a", data{"client_secret": otherSecret})

		r.write("config/a", body)
		r.has(r.read("config/a"), data{"secret_expires_at": ""}) // That lifetime was the old secret's.

		body["client_secret"] = otherSecret
		r.write("config/a", body)
		r.has(r.read("config/a"), data{"secret_expires_at": "2000-02-10T00:00:00Z"})
	})
}

func TestReadModifyWrite_AnUnchangedLifetimeWithNoDateKeepsTheExpiryOnRecord(t *testing.T) {
	run(t, func(r *fixture) {
		r.configure("a", data{"secret_ttl": "1 month"})
		r.addSecret("post")
		time.Sleep(40 * oneDay)
		body := r.savedReadWithoutExpiry()
		maps.Copy(body, data{"client_secret": testSecret, "secret_created_at": "2000-02-01"})
		r.write("config/a", body)
		r.has(r.read("config/a"), data{"secret_expires_at": "2000-03-01T00:00:00Z"}) // still a calendar month

		body = r.savedReadWithoutExpiry()
		dates := r.write("rotate/a", data{"client_secret": otherSecret, "secret_ttl": "60d"}).data
		body["client_secret"] = otherSecret
		r.write("config/a", body)
		r.has(r.read("config/a"), dates)
	})
}

func TestReadModifyWrite_ARetiredSecretDoesNotGetItsSuccessorsLifetime(t *testing.T) {
	for name, tc := range map[string]struct{ expiry, want data }{
		"it had a date":           {data{"secret_expires_at": "2000-06-29"}, data{"secret_expires_at": "2000-06-29T00:00:00Z"}},
		"it had a longer life":    {data{"secret_ttl": "180d"}, data{"secret_expires_at": "2000-06-29T00:00:00Z"}},
		"it had the same life":    {data{"secret_ttl": "30d"}, data{"secret_expires_at": "2000-01-31T00:00:00Z", "secret_ttl": 30 * daySeconds}},
		"it had no expiry at all": {nil, data{"secret_expires_at": "2000-01-31T00:00:00Z"}},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.configure("a", tc.expiry)
				r.addSecret("post")
				time.Sleep(60 * oneDay)
				r.write("rotate/a", data{"client_secret": otherSecret, "secret_ttl": "30d"})
				body := r.savedReadWithoutExpiry()
				body["client_secret"] = testSecret
				for range 3 {
					r.write("config/a", body)
					r.has(r.read("config/a"), tc.want)
					time.Sleep(time.Hour)
				}
			})
		})
	}
}
