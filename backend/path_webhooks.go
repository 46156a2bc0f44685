package backend

import (
	"context"
	"strings"

	"github.com/hashicorp/vault/sdk/framework"
	"github.com/hashicorp/vault/sdk/logical"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/notify"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/webhook"
)

const webhookHelp = `
A webhook receives the reminders about this mount's connections, or about those
that its filter matches. Each reminder is sent once, and retried until the
receiver accepts it.

A write changes only the fields it names. url, authorization and signing_secret
cannot be read back. To change ca_cert, give url again in the same write. To
change url or ca_cert, give authorization again if one is set.

A read shows how delivery has gone since the plugin started.
`

func (b *backend) pathWebhook() *framework.Path {
	format := withDefault(textField("json, slack, teams, "+
		"or text for Google Chat and Mattermost."), string(webhook.JSON))
	filter := field(framework.TypeCommaStringSlice, "The connections to send reminders about: names, or globs such as eu-*. "+
		"Empty means all.")
	return &framework.Path{
		Pattern:      namedPattern("webhooks"),
		DisplayAttrs: display("webhook"),
		Fields: fields{
			"name":        nameField("webhook"),
			"url":         secretField("Where to post. HTTPS only. Required. Write-only."),
			"format":      format,
			"connections": filter,
			"authorization": secretField("The Authorization header's whole value, such as Bearer and a token. " +
				"Write-only."),
			"signing_secret": secretField("A Standard Webhooks secret, whsec_ and base64. Write-only."),
			"ca_cert":        caCertField(),
		},
		ExistenceCheck: b.exists(notify.WebhookPrefix),
		Operations: entryOperations("webhook", b.readWebhook, b.writeWebhook, b.deleteWebhook, fields{
			"format":             format,
			"connections":        filter,
			"ca_cert":            caCertField(),
			"authorization_set":  field(framework.TypeBool, "Whether messages carry an Authorization header."),
			"signing_secret_set": field(framework.TypeBool, "Whether messages are signed."),
			"pending":            field(framework.TypeInt, "Reminders that are due and not yet delivered."),
			"delivered":          field(framework.TypeInt64, "Messages delivered."),
			"failed":             field(framework.TypeInt64, "Attempts that failed."),
			"stopped_at":         textField("When a 410 stopped the webhook, if one has."),
			"last_attempt":       textField("When a message was last sent."),
			"last_success":       textField("When a message was last delivered."),
			"last_error":         textField("Why the last attempt failed, if it did."),
		}),
		HelpSynopsis:    "Manage a receiver of reminders.",
		HelpDescription: webhookHelp,
	}
}

func (b *backend) pathWebhookList() *framework.Path {
	return listPath("webhooks", "webhooks", b.notifier.Webhooks, func(h *notify.Webhook) map[string]any {
		return map[string]any{
			"format":      h.Config.Format,
			"connections": strings.Join(h.Config.Connections, ","),
			"last_error":  h.Stats().LastError,
		}
	})
}

func (b *backend) pathWebhookTest() *framework.Path {
	return &framework.Path{
		Pattern:      namedPattern("webhooks") + "/test",
		DisplayAttrs: display("webhook"),
		Fields:       fields{"name": nameField("webhook")},
		Operations: operations{
			logical.UpdateOperation: onPrimary("test", "Send a test message.", b.testWebhook, fields{
				"message_id": textField("The webhook-id header of the message that was delivered."),
			}),
		},
		HelpSynopsis: "Send a test message to a webhook.",
		HelpDescription: "Sends one message now, formatted and signed as a reminder would be, " +
			"unless the receiver has asked for a delay with Retry-After. " +
			"Answers 502 with the cause if it is not delivered.",
	}
}

func (b *backend) readWebhook(ctx context.Context, req *request) (*logical.Response, error) {
	h, err := b.notifier.Webhooks.Get(ctx, req.name)
	if err != nil {
		return nil, err
	}
	_, loadErr := b.allConnections(ctx)
	state := h.Stats()
	resp := &logical.Response{Warnings: b.webhookWarnings(ctx, req.name), Data: map[string]any{
		"format":             h.Config.Format,
		"connections":        append([]string{}, h.Config.Connections...),
		"ca_cert":            h.Config.CACert,
		"authorization_set":  h.Config.Authorization != "",
		"signing_secret_set": h.Config.SigningSecret != "",
		"pending":            h.Backlog(),
		"delivered":          state.Delivered,
		"failed":             state.Failed,
		"stopped_at":         timestamp(state.StoppedAt),
		"last_attempt":       timestamp(state.LastAttempt),
		"last_success":       timestamp(state.LastSuccess),
		"last_error":         state.LastError,
	}}
	if loadErr != nil {
		resp.AddWarning("pending leaves out some connections: " + loadErr.Error())
	}
	return resp, nil
}

func (b *backend) writeWebhook(ctx context.Context, req *request) (*logical.Response, error) {
	warnings, err := b.notifier.WriteWebhook(ctx, req.name, req.form, req.writeMode())
	if err != nil {
		return nil, err
	}
	b.tickWorker.Wake()
	warnings = append(warnings, b.webhookWarnings(ctx, req.name)...)
	return warningsResponse(warnings), nil
}

func (b *backend) webhookWarnings(ctx context.Context, name string) []string {
	connections, err := b.connections.Names(ctx)
	if h := b.notifier.Webhooks.Peek(name); h != nil && err == nil {
		return h.Warnings(connections)
	}
	return nil
}

func (b *backend) deleteWebhook(ctx context.Context, req *request) (*logical.Response, error) {
	return nil, b.notifier.DeleteWebhook(ctx, req.name)
}

func (b *backend) testWebhook(ctx context.Context, req *request) (*logical.Response, error) {
	h, err := b.notifier.Webhooks.Get(ctx, req.name)
	if err != nil {
		return nil, err
	}
	id, err := h.Test(ctx)
	b.tickWorker.Wake()
	if err != nil {
		return nil, deliveryError{error: err}
	}
	return &logical.Response{Data: map[string]any{"message_id": id}}, nil
}
