package backend

import (
	"context"
	"slices"
	"strconv"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/vault/sdk/logical"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/connection"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/reminder"
)

const eventTimeout = time.Second

// report writes a log line and sends a Vault event of type avinode/<operation>,
// both with the given names and values. A subscriber needs access to area/name.
func (b *backend) report(level hclog.Level, operation, area, name, message string, details ...string) {
	args := []any{"connection", name}
	for _, d := range details {
		args = append(args, d)
	}
	b.mount.Log(level, message, args...)

	ctx, cancel := context.WithTimeout(b.mount.Ctx, eventTimeout)
	defer cancel()
	path := area + "/" + name
	metadata := slices.Concat(details, []string{
		"name", name,
		"message", message,
		logical.EventMetadataOperation, operation,
		logical.EventMetadataPath, path,
		logical.EventMetadataDataPath, path,
		logical.EventMetadataModified, strconv.FormatBool(area == "config"),
	})
	err := logical.SendEvent(ctx, b, "avinode/"+operation, metadata...)
	if err != nil { // OpenBao has no event service.
		b.Logger().Trace("event not sent", "operation", operation, "error", err)
	}
}

// reportChange also has the reminders worked out again.
func (b *backend) reportChange(e connection.Event, name, message string, details ...string) {
	level := hclog.Info
	area := "config"
	switch e {
	case connection.TokenIssued:
		area = "status"
	case connection.TokenFailed:
		level = hclog.Warn
		area = "status"
	}
	b.report(level, string(e), area, name, message, details...)
	b.notifier.Remind(name)
}

func (b *backend) reportReminder(name string, r reminder.Reminder) {
	level := hclog.Warn
	text := r.Text(b.mount.Path(), name)
	if r.Stage == reminder.Working {
		level = hclog.Info
	}
	b.report(level, "reminder", "status", name, text.Summary,
		"stage", string(r.Stage),
		"deadline", timestamp(r.Deadline),
		"description", text.Description,
		"action", text.Action,
		"command", text.Command,
	)
}
