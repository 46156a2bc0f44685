package backend

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/hashicorp/vault/sdk/framework"
	"github.com/hashicorp/vault/sdk/logical"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/connection"
)

// maxStatusWarnings keeps the overview readable when much is wrong at once.
const maxStatusWarnings = 20

const statusHelp = `
Shows a connection's token, its last failure and its rotation deadline. It does
not call Avinode, and shows no secret. The counters and last_error are reset when
the plugin restarts.
`

func (b *backend) pathStatus() *framework.Path {
	return &framework.Path{
		Pattern:      namedPattern("status"),
		DisplayAttrs: display("connection-status"),
		Fields:       fields{"name": nameField("connection")},
		Operations: operations{
			logical.ReadOperation: onActive("read", "Read a connection's status.", b.readStatus, fields{
				"state":             textField("idle, ok, degraded or failing."),
				"description":       settingFields()["description"],
				"problem":           textField("What is wrong, while the state is degraded or failing."),
				"remedy":            textField("What to do about the problem."),
				"next_try":          textField("When the failed token request can be tried again. A restart empties it."),
				"rotation_state":    textField("ok, due_soon, overdue or expired."),
				"rotate_by":         rotateByField(),
				"expiry":            textField("known, or unknown until secret_expires_at or secret_ttl is set."),
				"secret_expires_at": settingFields()["secret_expires_at"],
				"token_id":          textField("The live token's token_id."),
				"token_expires_at":  textField("When the live token expires."),
				"last_success":      textField("When a token was last issued."),
				"last_error": textField("The last failed token request, or API call of check/, in one " +
					"line for Avinode's support: time, URL, HTTP status, codes, title, " +
					"and redacted response and request."),
				"last_error_at":   textField("When that request was sent."),
				"last_error_kind": textField("The kind of that failure, such as invalid_client or api_token_refused."),
				"reads":           field(framework.TypeInt64, "Requests to creds/ and refresh/."),
				"cache_hits":      field(framework.TypeInt64, "Reads served at once from memory."),
				"short_leases": field(framework.TypeInt64, "Leases cut short because their caller "+
					"had taken too many. The log names the caller."),
				"token_requests": field(framework.TypeInt64, "Token requests made."),
				"token_failures": field(framework.TypeInt64, "Token requests that failed, except those that verified a write."),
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
			logical.ListOperation: listOperation("connections' states", b.connections.Cache, b.statusRow),
			logical.ReadOperation: onActive("read", "Read every connection's status.", b.readStatusAll, fields{
				"connections": field(framework.TypeMap, "state, rotation_state, rotate_by, "+
					"expiry and description, by name."),
				"needs_attention": field(framework.TypeStringSlice, "The connections that are degraded or "+
					"failing, or have a reminder due."),
				"stopped_webhooks": field(framework.TypeStringSlice, "The webhooks that a 410 has stopped."),
				"next_after":       textField("The after value for the next page, if there is one."),
			}),
		},
		HelpSynopsis: "See which connections need attention.",
		HelpDescription: "Summarises each connection without calling Avinode. A list is a table, " +
			"as from vault list -detailed, and adds time_left until rotate_by. " +
			"A read's warnings say what is wrong and what to do. Page through with after and limit.",
	}
}

func (b *backend) summary(conn *connection.Connection, s connection.Status) map[string]any {
	secret := conn.Config.Secret()
	expiry := "known"
	if secret.ExpiresAt.IsZero() {
		expiry = "unknown"
	}
	return map[string]any{
		"state":          s.Health,
		"rotation_state": secret.State(b.mount.Now()),
		"rotate_by":      timestamp(secret.RotateBy()),
		"expiry":         expiry,
		"description":    conn.Config.Description,
	}
}

func (b *backend) statusRow(conn *connection.Connection) map[string]any {
	row := b.summary(conn, conn.Status())
	row["time_left"] = timeLeft(conn.Config.Secret().RotateBy(), b.mount.Now())
	return row
}

// timeLeft is for people to read: 13d4h, 0d0h50m or -2d1h.
func timeLeft(deadline, now time.Time) string {
	if deadline.IsZero() {
		return ""
	}
	sign := ""
	if deadline.Before(now) {
		sign = "-"
	}
	left := deadline.Sub(now).Abs()
	if left < time.Hour {
		return fmt.Sprintf("%s0d0h%dm", sign, int(left.Minutes()))
	}
	hours := int(left.Hours())
	return fmt.Sprintf("%s%dd%dh", sign, hours/24, hours%24)
}

func (b *backend) readStatus(ctx context.Context, req *request) (*logical.Response, error) {
	conn, err := b.connections.Get(ctx, req.name)
	if err != nil {
		return nil, err
	}
	s := conn.Status()
	var requests int64
	for _, n := range s.Requests {
		requests += n
	}
	data := map[string]any{
		"problem":           "",
		"remedy":            "",
		"next_try":          "",
		"last_error":        "",
		"last_error_at":     "",
		"last_error_kind":   "",
		"token_id":          s.Token.ID(),
		"token_expires_at":  timestamp(s.Token.ExpiresAt),
		"last_success":      timestamp(s.LastSuccess),
		"secret_expires_at": timestamp(conn.Config.Secret().ExpiresAt),
		"reads":             s.Reads,
		"cache_hits":        s.Hits,
		"short_leases":      s.ShortLeases,
		"token_requests":    requests,
		"token_failures":    requests - s.Requests[connection.OutcomeOK],
	}
	maps.Copy(data, b.summary(conn, s))
	if s.Failure != nil {
		data["problem"] = s.Failure.Error()
		data["remedy"] = conn.Remedy(s.Failure)
		data["next_try"] = timestamp(b.mount.Now().Add(s.Failure.RetryAfter))
	}
	if s.LastError != nil {
		data["last_error"] = s.LastError.SupportReport()
		data["last_error_at"] = timestamp(s.LastError.Time)
		data["last_error_kind"] = s.LastError.Kind
	}
	return &logical.Response{Data: data, Warnings: conn.Warnings()}, nil
}

func (b *backend) readStatusAll(ctx context.Context, req *request) (*logical.Response, error) {
	entries, more, err := page(ctx, b.connections.Cache, req.form)
	if err != nil {
		return nil, err
	}
	stopped, warnings := b.stoppedWebhooks(ctx)
	summaries := map[string]any{}
	needsAttention := []string{}
	for _, e := range entries {
		summary, problems := b.overview(e)
		summaries[e.name] = summary
		if len(problems) > 0 {
			needsAttention = append(needsAttention, e.name)
			warnings = append(warnings, problems...)
		}
	}
	data := map[string]any{
		"connections":      summaries,
		"needs_attention":  needsAttention,
		"stopped_webhooks": stopped,
	}
	if more {
		data["next_after"] = entries[len(entries)-1].name
	}
	return &logical.Response{Data: data, Warnings: firstWarnings(warnings)}, nil
}

func firstWarnings(warnings []string) []string {
	extra := len(warnings) - maxStatusWarnings
	if extra <= 0 {
		return warnings
	}
	more := fmt.Sprintf("And %d more: see status/<name> for each of needs_attention.", extra)
	return append(warnings[:maxStatusWarnings], more)
}

func (b *backend) stoppedWebhooks(ctx context.Context) (names, warnings []string) {
	hooks, err := b.notifier.Webhooks.All(ctx)
	names = []string{}
	if err != nil {
		warnings = []string{"A webhook gets no reminders: " + err.Error() + "."}
	}
	for _, h := range hooks {
		if at := h.Stats().StoppedAt; !at.IsZero() {
			names = append(names, h.Name)
			const warning = "Webhook %q gets no reminders: its receiver answered 410 Gone at %s. " +
				"Write or test it to start it again."
			warnings = append(warnings, fmt.Sprintf(warning, h.Name, timestamp(at)))
		}
	}
	slices.Sort(names)
	return names, warnings
}

// overview summarises a connection, even one that cannot be read.
func (b *backend) overview(e entry[connection.Connection]) (summary map[string]any, problems []string) {
	if e.err != nil {
		return map[string]any{"state": "failing"}, []string{fmt.Sprintf("Connection %q: %s.", e.name, e.err)}
	}
	s := e.item.Status()
	if s.Failure != nil {
		problems = []string{fmt.Sprintf("Connection %q: %s.", e.name, e.item.Explain(s.Failure))}
	}
	problems = append(problems, e.item.Warnings()...)
	return b.summary(e.item, s), problems
}
