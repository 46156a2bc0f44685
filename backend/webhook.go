package backend

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"sync"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/reminder"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/webhook"
)

// hookConfig is a webhook as it is stored.
type hookConfig struct {
	// ID changes with the URL, so that a new receiver hears what is due.
	ID            string         `json:"id"`
	URL           string         `json:"url"`
	Format        webhook.Format `json:"format"`
	SigningSecret string         `json:"signing_secret,omitempty"`
	CACert        string         `json:"ca_cert,omitempty"`
}

// hook is one version of a webhook in memory.
type hook struct {
	*audience
	name     string
	config   hookConfig
	delivery *delivery
}

// delivery counts from when the plugin started, across a webhook's versions.
type delivery struct {
	mu sync.Mutex
	deliveryState
}

type deliveryState struct {
	lastAttempt, lastSuccess time.Time
	lastError                string // of the last attempt
	delivered, failed        uint64
}

func (d *delivery) state() deliveryState {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.deliveryState
}

// updated returns c with the fields that f names changed.
func (c hookConfig) updated(f *form) (hookConfig, error) {
	old := c
	set(f, "url", &c.URL, "", within(maxURL, webhook.CheckURL))
	set(f, "format", &c.Format, webhook.JSON, input.OneOf(webhook.JSON, webhook.Slack, webhook.Teams))
	set(f, "signing_secret", &c.SigningSecret, "", within(maxSecret, webhook.CheckSecret))
	set(f, "ca_cert", &c.CACert, "", parseCACert)
	switch {
	case c.URL == "":
		f.refuse("url is required")
	case c.URL != old.URL:
		c.ID = rand.Text()
	case c.CACert != old.CACert && !f.names("url"):
		f.refuse("changing ca_cert changes who can receive the URL; give url again in the same write")
	}
	return c, f.err
}

func (b *backend) newHook(name string, cfg hookConfig, d *delivery) *hook {
	h := &hook{name: name, config: cfg, delivery: d}
	h.audience = b.newAudience(cfg.ID, func(ctx context.Context, conn *connection, r reminder.Reminder) error {
		return b.send(ctx, h, b.reminderMessage(h, conn, r))
	})
	return h
}

func (b *backend) loadHook(ctx context.Context, name string) (*hook, error) {
	var cfg hookConfig
	if found, err := readEntry(ctx, b.storage, webhookPrefix+name, &cfg); !found {
		return nil, err
	}
	return b.newHook(name, cfg, &delivery{}), nil
}

func (b *backend) reminderMessage(h *hook, conn *connection, r reminder.Reminder) webhook.Message {
	mount := *b.mount.Load()
	text := r.Text(mount, conn.name)
	id := sha256.Sum256([]byte(h.id + "/" + conn.name + "/" + r.Key()))
	return webhook.Message{
		ID: fmt.Sprintf("msg_%x", id[:16]), Type: "avinode." + string(r.Stage), Time: r.Since.UTC().Truncate(time.Second),
		Data: webhook.Data{
			Mount: mount, Connection: conn.name, Deadline: r.Deadline.UTC().Truncate(time.Second),
			Summary: text.Summary, Action: text.Action, Command: text.Command,
		},
	}
}

// send tries once to deliver m, and notes how it went.
func (b *backend) send(ctx context.Context, h *hook, m webhook.Message) error {
	target := webhook.Target{URL: h.config.URL, Format: h.config.Format, SigningSecret: h.config.SigningSecret, Transport: b.transportFor(h.config.CACert)}
	err := target.Send(ctx, m)
	if err != nil && ctx.Err() != nil {
		return err // We gave up; the receiver is not at fault.
	}
	d := h.delivery
	d.mu.Lock()
	defer d.mu.Unlock()
	d.lastAttempt = b.now()
	if err == nil {
		d.lastSuccess, d.lastError = d.lastAttempt, ""
		d.delivered++
		return nil
	}
	if d.lastError != err.Error() {
		b.Logger().Warn("webhook delivery failed", "mount", *b.mount.Load(), "webhook", h.name, "error", err)
	}
	d.lastError = err.Error()
	d.failed++
	return err
}

// backlog counts the reminders that h has yet to receive.
func (b *backend) backlog(h *hook, conns []*connection) int {
	n := 0
	for _, conn := range conns {
		n += len(b.pending(conn, h.id))
	}
	return n
}
