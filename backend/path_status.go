package backend

import (
	"context"
	"errors"
	"fmt"

	"github.com/hashicorp/vault/sdk/framework"
	"github.com/hashicorp/vault/sdk/logical"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/connection"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/store"
)

// maxStatusWarnings keeps the overview readable when much is wrong at once.
const maxStatusWarnings = 20

const statusHelp = `
Shows a connection's token, its last failure and its rotation deadline. It calls
nobody and shows no secret. Counters and last_error start again with the plugin.

state is ok with a live token, idle without one, degraded when the last request
failed but a token still lives, and failing when it failed and none does.
`

func (b *backend) pathStatus() *framework.Path {
	return &framework.Path{
		Pattern:      namedPattern("status"),
		DisplayAttrs: display("connection-status"),
		Fields:       fields{"name": nameField("connection")},
		Operations: operations{
			logical.ReadOperation: onActive("read", "Read a connection's status.", b.readStatus, fields{
				"state":             textField("idle, ok, degraded or failing."),
				"problem":           textField("Why the last token request failed, unless one has succeeded since."),
				"remedy":            textField("What to do about the problem."),
				"next_try":          textField("The earliest time for the next token request, after a failure."),
				"rotation_state":    textField("ok, due_soon, overdue or expired."),
				"rotate_by":         rotateByField(),
				"secret_expires_at": settingFields()["secret_expires_at"],
				"token_id":          textField("The live token's fingerprint."),
				"token_expires_at":  textField("When the live token expires."),
				"last_success":      textField("When a token was last issued."),
				"last_error":        textField("The last failed request, in one line for Avinode's support: time, URL, HTTP status, codes, and redacted response and request."),
				"last_error_at":     textField("When that request was sent."),
				"last_error_kind":   textField("Its outcome, as in the metrics."),
				"reads":             field(framework.TypeInt64, "Requests to creds/ and refresh/."),
				"cache_hits":        field(framework.TypeInt64, "Reads served at once from memory."),
				"token_requests":    field(framework.TypeInt64, "Token requests made."),
				"token_failures":    field(framework.TypeInt64, "Token requests that failed."),
			}),
		},
		HelpSynopsis:    "See how a connection is doing, without calling Avinode.",
		HelpDescription: statusHelp,
	}
}

func (b *backend) pathStatusAll() *framework.Path {
	return &framework.Path{
		Pattern:      "status/?$",
		DisplayAttrs: display("status"),
		Fields:       pageFields(),
		Operations: operations{
			logical.ReadOperation: onActive("read", "Read every connection's status.", b.readStatusAll, fields{
				"connections":     field(framework.TypeMap, "state, rotation_state and rotate_by, by name."),
				"needs_attention": field(framework.TypeStringSlice, "The connections that are degraded or failing, or have a reminder due."),
				"next_after":      textField("The after value for the next page, if there is one."),
			}),
		},
		HelpSynopsis:    "See which connections need attention.",
		HelpDescription: "Summarises each connection without calling Avinode. The warnings say what is wrong and what to do. Page through with after and limit.",
	}
}

func (b *backend) summary(conn *connection.Connection, state connection.Status) map[string]any {
	secret := conn.Config.Secret()
	return map[string]any{
		"state":          state.Health,
		"rotation_state": secret.State(b.mount.Now()),
		"rotate_by":      timestamp(secret.RotateBy()),
	}
}

func (b *backend) readStatus(ctx context.Context, req *request) (*logical.Response, error) {
	conn, err := b.connections.Get(ctx, req.name)
	if err != nil {
		return nil, err
	}
	state := conn.Status()
	data := b.summary(conn, state)
	for _, key := range []string{"problem", "remedy", "next_try", "token_id", "last_error", "last_error_at", "last_error_kind"} {
		data[key] = ""
	}
	if f := state.Failure; f != nil {
		data["problem"], data["remedy"], data["next_try"] = f.Error(), conn.Remedy(f), timestamp(b.mount.Now().Add(f.RetryAfter))
	}
	if state.Token.Value != "" {
		data["token_id"] = state.Token.ID()
	}
	if e := state.LastError; e != nil {
		data["last_error"], data["last_error_at"], data["last_error_kind"] = e.Report(), timestamp(e.Time), e.Kind
	}
	data["secret_expires_at"] = timestamp(conn.Config.Secret().ExpiresAt)
	data["token_expires_at"], data["last_success"] = timestamp(state.Token.ExpiresAt), timestamp(state.LastSuccess)
	data["reads"], data["cache_hits"] = state.Reads, state.Hits

	var total uint64
	for _, n := range state.Requests {
		total += n
	}
	data["token_requests"], data["token_failures"] = total, total-state.Requests[connection.OutcomeOK]
	return &logical.Response{Data: data, Warnings: conn.Warnings()}, nil
}

func (b *backend) readStatusAll(ctx context.Context, req *request) (*logical.Response, error) {
	names, more, err := page(ctx, b.connections.Mirror, req.form)
	if err != nil {
		return nil, err
	}
	summaries, needy := map[string]any{}, []string{}
	var warnings []string
	for _, name := range names {
		summary, problems := b.overview(ctx, name)
		if summary != nil {
			summaries[name] = summary
		}
		if len(problems) > 0 {
			needy, warnings = append(needy, name), append(warnings, problems...)
		}
	}
	if extra := len(warnings) - maxStatusWarnings; extra > 0 {
		warnings = append(warnings[:maxStatusWarnings], fmt.Sprintf("And %d more: see status/<name> for each of needs_attention.", extra))
	}
	data := map[string]any{"connections": summaries, "needs_attention": needy}
	if more {
		data["next_after"] = names[len(names)-1]
	}
	return &logical.Response{Data: data, Warnings: warnings}, nil
}

// overview summarises a connection, even one that cannot be read.
func (b *backend) overview(ctx context.Context, name string) (summary map[string]any, problems []string) {
	conn, err := b.connections.Get(ctx, name)
	if errors.Is(err, store.ErrMissing) {
		return nil, nil
	}
	if err != nil {
		return map[string]any{"state": "failing"}, []string{fmt.Sprintf("Connection %q: %s.", name, err)}
	}
	state := conn.Status()
	if state.Failure != nil {
		problems = []string{fmt.Sprintf("Connection %q: %s.", name, conn.Explain(state.Failure))}
	}
	return b.summary(conn, state), append(problems, conn.Warnings()...)
}
