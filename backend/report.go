package backend

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/vault/sdk/logical"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinode"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/tokencache"
)

const eventTimeout = time.Second

// The operations that become Vault events, each of type avinode/<operation>.
const (
	eventConfigWrite  = "config-write"
	eventConfigDelete = "config-delete"
	eventRotate       = "rotate"
	eventTokenIssue   = "token-issue"
	eventTokenFail    = "token-fail"
	eventReminder     = "reminder"
)

// report writes a log line and sends a Vault event, both with the given names
// and values.
func (b *backend) report(level hclog.Level, operation, name, message string, details ...string) {
	args := []any{"mount", *b.mount.Load(), "connection", name}
	for _, d := range details {
		args = append(args, d)
	}
	b.Logger().Log(level, message, args...)

	// A subscriber needs access to data_path to see the event.
	dataPath, modified := "status/"+name, false
	switch operation {
	case eventConfigWrite, eventConfigDelete, eventRotate:
		dataPath, modified = "config/"+name, true
	}
	ctx, cancel := context.WithTimeout(b.ctx, eventTimeout)
	defer cancel()
	err := logical.SendEvent(ctx, b, "avinode/"+operation, append(details,
		"name", name, "message", message,
		logical.EventMetadataOperation, operation,
		logical.EventMetadataPath, dataPath,
		logical.EventMetadataDataPath, dataPath,
		logical.EventMetadataModified, strconv.FormatBool(modified))...)
	if err != nil { // OpenBao has no event service.
		b.Logger().Trace("event not sent", "operation", operation, "error", err)
	}
}

// reportRequest counts and reports the outcome of a connection's token request.
func (b *backend) reportRequest(conn *connection, token tokencache.Token, failure *tokencache.Failure) {
	conn.stats.mu.Lock()
	conn.stats.requests[outcome(failure)]++
	conn.stats.mu.Unlock()
	if failure == nil {
		b.report(hclog.Info, eventTokenIssue, conn.name, "token issued", "token_id", token.ID(), "expires_at", timestamp(token.ExpiresAt))
	} else {
		if e, ok := errors.AsType[*avinode.Error](failure); ok {
			conn.stats.lastError.Store(e)
		}
		b.report(hclog.Warn, eventTokenFail, conn.name, "token request failed", "outcome", outcome(failure), "error", b.explain(conn, failure))
	}
	// conn can be a version behind, with dates that have since changed.
	if current := b.connections.peek(conn.name); current != nil {
		b.remind(current)
	}
}

func (b *backend) reportWrite(old *config, conn *connection) {
	b.report(hclog.Info, eventConfigWrite, conn.name, "connection written")
	if old != nil && old.ClientSecret != conn.config.ClientSecret {
		b.report(hclog.Info, eventRotate, conn.name, "client secret rotated", "rotate_by", timestamp(conn.config.secret().RotateBy()))
	}
	b.remind(conn)
}

// outcome labels a token request with one of a fixed set of words.
func outcome(failure *tokencache.Failure) string {
	if failure == nil {
		return outcomeOK
	}
	if e, ok := errors.AsType[*avinode.Error](failure); ok {
		return string(e.Kind)
	}
	return string(avinode.BadResponse)
}
