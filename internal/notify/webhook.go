package notify

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"math"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/reminder"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/webhook"
)

// Webhook is one version of a receiver of reminders.
type Webhook struct {
	*audience
	*pacer
	Name   string
	Config Config
	saved  Hold // as in storage; guarded by the webhook's slot
}

func (n *Notifier) newWebhook(name string, e entry, p *pacer) *Webhook {
	w := &Webhook{pacer: p, Name: name, Config: e.Config, saved: e.Hold}
	w.audience = n.newAudience(e.ID, w)
	return w
}

func (w *Webhook) target() webhook.Target {
	cfg := w.Config
	return webhook.Target{URL: cfg.URL, Format: cfg.Format, SigningSecret: cfg.SigningSecret, Transport: w.notifier.mount.Transport(cfg.CACert)}
}

// Doubts are warnings about w's settings, on a mount with the given connections.
func (w *Webhook) Doubts(connections []string) []string {
	warnings := w.target().Doubts()
	for _, glob := range w.Config.Connections {
		if !slices.ContainsFunc(connections, func(name string) bool { return matches(glob, name) }) {
			warnings = append(warnings, fmt.Sprintf("In connections, %q matches no connection yet (names are case-sensitive).", glob))
		}
	}
	return warnings
}

// Backlog counts the reminders that w has yet to get, of the connections in memory.
func (w *Webhook) Backlog() (n int64) {
	for _, l := range w.notifier.Ledgers.Loaded() {
		pending, _ := w.pending(l.name)
		n += int64(len(pending))
	}
	return n
}

// Test sends a test message now, unless the receiver has asked for a wait, and
// returns its ID. It ends a stop.
func (w *Webhook) Test(ctx context.Context) (string, error) {
	if wait := time.Until(w.State().LimitedUntil); wait > 0 {
		return "", fmt.Errorf("nothing was sent: the receiver is rate limiting, or has asked for a wait; retry in %.0fs", math.Ceil(wait.Seconds()))
	}
	id := "msg_" + rand.Text()
	mnt := w.notifier.mount
	summary := fmt.Sprintf("Test of webhook %q at %s: Avinode reminders will arrive here.", w.Name, strings.TrimSuffix(mnt.Path(), "/"))
	w.resume(Hold{})
	err := w.send(ctx, webhook.Message{
		ID: id, Type: "avinode.test", Time: mnt.Now().UTC().Truncate(time.Second),
		Data: webhook.Data{Mount: mnt.Path(), Summary: summary},
	})
	switch {
	case err == nil:
		return id, nil
	case err.RetryAfter > 0:
		return "", fmt.Errorf("%w; retry in %.0fs", err, err.RetryAfter.Seconds())
	}
	return "", err
}

// messageID is the same on every try.
func (w *Webhook) messageID(name string, r reminder.Reminder) string {
	sum := sha256.Sum256([]byte(w.id + "/" + name + "/" + r.Key()))
	return fmt.Sprintf("msg_%x", sum[:16])
}

func (w *Webhook) wants(name string) bool {
	globs := w.Config.Connections
	return len(globs) == 0 || slices.ContainsFunc(globs, func(glob string) bool { return matches(glob, name) })
}

func (w *Webhook) ready(name string, r reminder.Reminder) bool { return w.isDue(w.messageID(name, r)) }

func (w *Webhook) deliver(ctx context.Context, name string, r reminder.Reminder) bool {
	path := w.notifier.mount.Path()
	text := r.Text(path, name)
	err := w.send(ctx, webhook.Message{
		ID: w.messageID(name, r), Type: "avinode." + string(r.Stage), Time: r.Since.UTC().Truncate(time.Second),
		Data: webhook.Data{
			Mount: path, Connection: name, Deadline: r.Deadline.UTC().Truncate(time.Second),
			Summary: text.Summary, Description: text.Description, Action: text.Action, Command: text.Command,
		},
	})
	return err == nil
}

// send tries once to deliver m, and notes how it went.
func (w *Webhook) send(ctx context.Context, m webhook.Message) *webhook.Error {
	mnt := w.notifier.mount
	gap := chatGap
	err := w.target().Send(ctx, m)
	if err != nil && ctx.Err() != nil {
		return err // We gave up; the receiver is not at fault.
	}
	if w.Config.Format == webhook.JSON {
		gap = 0
	}
	switch news := w.note(m.ID, err, gap); {
	case err != nil && err.Status == http.StatusGone:
		mnt.Log(hclog.Error, "webhook stopped until it is written or tested again", "webhook", w.Name, "error", err)
	case news:
		mnt.Log(hclog.Warn, "webhook delivery failed", "webhook", w.Name, "error", err)
	}
	w.saveHold(ctx)
	return err
}
