package backend

import (
	"maps"
	"testing"
	"time"

	"github.com/hashicorp/vault/sdk/logical"
	"github.com/stretchr/testify/assert"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

const create = logical.CreateOperation

func TestCreate_NeverChangesAnEntryThatExists(t *testing.T) {
	for name, tc := range map[string]struct {
		path          string
		first, change data
	}{
		"a connection's secret":      {"config/a", connectionData(data{"secret_ttl": "30d"}), data{"client_secret": otherSecret}},
		"a connection's description": {"config/a", connectionData(nil), data{"description": "ours"}},
		"a connection's destination": {"config/a", connectionData(nil), data{"environment": "production", "base_url": ""}},
		"an invalid connection":      {"config/a", connectionData(nil), data{"token_ttl": "1s"}},
		"a webhook's URL":            {"webhooks/w", data{"url": hookURL}, data{"url": hookURL + "/ours"}},
		"a webhook's filter":         {"webhooks/w", data{"url": hookURL}, data{"connections": "ours"}},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *fixture) {
				r.addSecret("post")
				r.ok(create, tc.path, tc.first)
				requests := r.sim.Requests()
				time.Sleep(time.Second)
				r.ok(create, tc.path, tc.first) // a retry

				second := maps.Clone(tc.first)
				maps.Copy(second, tc.change)
				r.fails(400, create, tc.path, second, "already exists", "nothing was changed")
				assert.Equal(r, requests, r.sim.Requests(), "token requests")
			})
		})
	}
}

func TestCreate_TheSecondOfTwoAtOnceFails(t *testing.T) {
	run(t, func(r *fixture) {
		r.sim.SetLatency(time.Second)
		wait := start(func() { r.ok(create, "config/a", connectionData(data{"description": "first"})) })
		second := r.do(create, "config/a", connectionData(data{"description": "second"}))
		wait()
		assert.Equal(r, 400, second.status, second.message)
		r.has(r.read("config/a"), data{"description": "first"})
	})
}

func TestCreate_DoesNotStartAStoppedWebhook(t *testing.T) {
	run(t, func(r *fixture) {
		r.ok(create, "webhooks/w", data{"url": hookURL})
		r.hookFault.Store(new(avinodetest.Respond(410, "")))
		r.do(update, "webhooks/w/test", nil)
		r.fails(400, create, "webhooks/w", data{"url": hookURL}, "already exists")
	})
}
