package backend

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/hashicorp/vault/sdk/framework"
	"github.com/hashicorp/vault/sdk/logical"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/webhook"
)

const webhookHelp = `
A webhook receives the reminders of every connection on this mount. Each is
sent once, and tried every minute until the receiver answers 2xx.

A write changes only the fields it names. url and signing_secret cannot be read
back. A read shows how delivery has gone since the plugin started.
`

func (b *backend) pathWebhook() *framework.Path {
	format := withDefault(textField("json, slack or teams."), string(webhook.JSON))
	return &framework.Path{
		Pattern:      namedPattern("webhooks"),
		DisplayAttrs: display("webhook"),
		Fields: fields{
			"name":           nameField("webhook"),
			"url":            secretField("Where to post. HTTPS only. Required. Write-only."),
			"format":         format,
			"signing_secret": secretField("A Standard Webhooks secret, whsec_ and base64. Write-only."),
			"ca_cert":        caCertField(),
		},
		ExistenceCheck: b.exists(webhookPrefix),
		Operations: entryOperations("webhook", b.readWebhook, b.writeWebhook, b.deleteWebhook, fields{
			"format":             format,
			"ca_cert":            caCertField(),
			"signing_secret_set": field(framework.TypeBool, "Whether messages are signed."),
			"pending":            field(framework.TypeInt, "Reminders that are due and not yet delivered."),
			"delivered":          field(framework.TypeInt64, "Messages delivered."),
			"failed":             field(framework.TypeInt64, "Tries that failed."),
			"last_attempt":       textField("When a message was last sent."),
			"last_success":       textField("When a message was last delivered."),
			"last_error":         textField("Why the last try failed, if it did."),
		}),
		HelpSynopsis:    "Manage a receiver of reminders.",
		HelpDescription: webhookHelp,
	}
}

func (b *backend) pathWebhookList() *framework.Path {
	return listPath("webhooks", "webhooks", &b.webhooks, func(h *hook) map[string]any {
		return map[string]any{"format": h.config.Format, "last_error": h.delivery.state().lastError}
	})
}

func (b *backend) pathWebhookTest() *framework.Path {
	return &framework.Path{
		Pattern:      namedPattern("webhooks") + "/test",
		DisplayAttrs: display("webhook"),
		Fields:       fields{"name": nameField("webhook")},
		Operations: operations{
			logical.UpdateOperation: onActive("test", "Send a test message.", b.testWebhook, fields{
				"message_id": textField("The webhook-id header of the message that was delivered."),
			}),
		},
		HelpSynopsis:    "Send a test message to a webhook.",
		HelpDescription: "Sends one message now, formatted and signed as a reminder would be. Answers 502 with the cause if it is not delivered.",
	}
}

func (b *backend) readWebhook(ctx context.Context, _ *logical.Request, d *framework.FieldData) (*logical.Response, error) {
	h, err := b.webhooks.get(ctx, nameOf(d))
	if h == nil {
		return nil, err
	}
	conns, err := b.connections.all(ctx)
	state := h.delivery.state()
	resp := &logical.Response{Data: map[string]any{
		"format":             h.config.Format,
		"ca_cert":            h.config.CACert,
		"signing_secret_set": h.config.SigningSecret != "",
		"pending":            b.backlog(h, conns),
		"delivered":          state.delivered,
		"failed":             state.failed,
		"last_attempt":       timestamp(state.lastAttempt),
		"last_success":       timestamp(state.lastSuccess),
		"last_error":         state.lastError,
	}}
	if err != nil {
		resp.AddWarning("pending leaves out some connections: " + err.Error())
	}
	return resp, nil
}

func (b *backend) writeWebhook(ctx context.Context, req *logical.Request, d *framework.FieldData) (*logical.Response, error) {
	name := nameOf(d)
	// Loading it first refuses an entry that must not be overwritten.
	if _, err := b.webhooks.get(ctx, name); err != nil {
		return nil, err
	}
	_, err := b.webhooks.replace(ctx, name, func(old *hook) (*hook, error) {
		cfg, state := hookConfig{Format: webhook.JSON}, &delivery{}
		if old != nil {
			cfg, state = old.config, old.delivery
		} else if req.Operation == logical.PatchOperation {
			return nil, b.notFound("webhooks/" + name)
		}
		cfg, err := cfg.updated(newForm(d))
		if err != nil || old != nil && cfg == old.config {
			return old, err
		}
		if err := writeEntry(context.WithoutCancel(ctx), b.storage, webhookPrefix+name, cfg); err != nil {
			return nil, err
		}
		if old != nil {
			old.stop()
		}
		return b.newHook(name, cfg, state), nil
	})
	if err == nil {
		b.ticker.wake()
	}
	return nil, err
}

func (b *backend) deleteWebhook(ctx context.Context, _ *logical.Request, d *framework.FieldData) (*logical.Response, error) {
	_, err := b.webhooks.replace(ctx, nameOf(d), func(old *hook) (*hook, error) {
		err := deleteEntry(context.WithoutCancel(ctx), b.storage, webhookPrefix+nameOf(d))
		if err == nil && old != nil {
			old.stop()
		}
		return nil, err
	})
	return nil, err
}

func (b *backend) testWebhook(ctx context.Context, req *logical.Request, d *framework.FieldData) (*logical.Response, error) {
	h, err := b.webhooks.get(ctx, nameOf(d))
	if err != nil {
		return nil, err
	}
	if h == nil {
		return nil, b.unknown("webhooks/" + nameOf(d))
	}
	summary := fmt.Sprintf("Test of webhook %q at %s: Avinode reminders will arrive here.", h.name, strings.TrimSuffix(req.MountPoint, "/"))
	m := webhook.Message{
		ID: "msg_" + rand.Text(), Type: "avinode.test", Time: b.now().UTC().Truncate(time.Second),
		Data: webhook.Data{Mount: req.MountPoint, Summary: summary},
	}
	if err := b.send(ctx, h, m); err != nil {
		return nil, &statusError{http.StatusBadGateway, err.Error()}
	}
	return &logical.Response{Data: map[string]any{"message_id": m.ID}}, nil
}
