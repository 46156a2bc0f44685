package backend

import (
	"context"
	"testing"
	"testing/synctest"

	"github.com/hashicorp/vault/sdk/logical"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/store"
)

const hookURL = "https://hook.test/services/T0"

func TestWebhooks(t *testing.T) {
	run(t, func(r *rig) {
		r.refused(404, logical.ReadOperation, "webhooks/w", nil)
		r.refused(404, logical.PatchOperation, "webhooks/w", data{"url": hookURL})
		r.refused(400, update, "webhooks/w/test", nil, `webhook "w"`, "does not exist")
		for cause, body := range map[string]data{
			"url is required":        nil,
			"https://":               {"url": "http://hook.test"},
			"user name":              {"url": "https://a:b@hook.test"},
			"one of json":            {"url": hookURL, "format": "xml"},
			"signing_secret must be": {"url": hookURL, "signing_secret": testSecret},
			"did you mean url?":      {"webhook_url": hookURL},
		} {
			r.refused(400, update, "webhooks/w", body, cause)
		}

		r.write("webhooks/w", data{"url": hookURL + "\n", "signing_secret": "whsec_c2lnbmluZy1rZXktZm9yLXRlc3Rz"})
		r.refused(400, update, "webhooks/w", data{"ca_cert": certPEM}, "give url again")
		id := r.write("webhooks/w/test", nil).text("message_id")
		r.equal("message", r.received.take()[0].ID, id)
		r.hookFault.Store(new(avinodetest.Down()))
		r.refused(502, update, "webhooks/w/test", nil, "HTTP 500")
		r.ok(logical.PatchOperation, "webhooks/w", data{"format": "Slack"})
		got := r.read("webhooks/w")
		r.has(got, data{"format": "slack", "signing_secret_set": true, "delivered": 1, "failed": 1, "last_success": "2000-01-01T00:00:00Z"})
		r.contains(got.text("last_error"), "HTTP 500")
		r.has(r.ok(logical.ListOperation, "webhooks/", nil), data{"key_info": data{"w": data{"format": "slack", "last_error": got.text("last_error")}}})
		r.ok(logical.DeleteOperation, "webhooks/w", nil)
		r.equal("storage", r.contents(), map[string]string{})
	})
}

func TestOnlyANewReceiverHearsAReminderAgain(t *testing.T) {
	run(t, func(r *rig) {
		r.configure("a", data{"secret_ttl": "3d"})
		for _, step := range []struct {
			body data
			want string
		}{
			{data{"url": hookURL}, "rotation_due_soon"},
			{data{"url": hookURL, "ca_cert": certPEM}, ""},
			{data{"url": hookURL + "1"}, "rotation_due_soon"},
		} {
			r.write("webhooks/w", step.body)
			synctest.Wait()
			r.equal("received", types(r.received.take()), step.want)
		}
		sent, err := store.Table[data]{Storage: r.store, Prefix: reminderPrefix}.Get(context.Background(), "a", nil)
		r.check(err)
		r.equal("audiences on record: the log and the last receiver", len(sent), 2)
	})
}
