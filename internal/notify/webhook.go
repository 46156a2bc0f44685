package notify

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/reminder"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/webhook"
)

// Webhook is one version of a receiver of reminders.
type Webhook struct {
	*audience
	Name   string
	Config Config
	tally  *tally
}

// Deliveries count from when the plugin started, across a webhook's versions.
type Deliveries struct {
	LastAttempt, LastSuccess time.Time
	LastError                string // of the last attempt
	Delivered, Failed        int64
}

type tally struct {
	mu sync.Mutex
	Deliveries
}

func (n *Notifier) newWebhook(name string, cfg Config, counts *tally) *Webhook {
	w := &Webhook{Name: name, Config: cfg, tally: counts}
	w.audience = n.newAudience(cfg.ID, w.remind)
	return w
}

// Deliveries says how sending has gone.
func (w *Webhook) Deliveries() Deliveries {
	w.tally.mu.Lock()
	defer w.tally.mu.Unlock()
	return w.tally.Deliveries
}

// Backlog counts the reminders that w has yet to get, of the connections in memory.
func (w *Webhook) Backlog() (n int64) {
	for _, l := range w.notifier.Ledgers.Loaded() {
		pending, _ := w.pending(l.name)
		n += int64(len(pending))
	}
	return n
}

// Test sends a test message now, and returns its ID.
func (w *Webhook) Test(ctx context.Context) (string, error) {
	id, mnt := "msg_"+rand.Text(), w.notifier.mount
	summary := fmt.Sprintf("Test of webhook %q at %s: Avinode reminders will arrive here.", w.Name, strings.TrimSuffix(mnt.Path(), "/"))
	return id, w.send(ctx, webhook.Message{
		ID: id, Type: "avinode.test", Time: mnt.Now().UTC().Truncate(time.Second),
		Data: webhook.Data{Mount: mnt.Path(), Summary: summary},
	})
}

func (w *Webhook) remind(ctx context.Context, name string, r reminder.Reminder) error {
	path := w.notifier.mount.Path()
	text, id := r.Text(path, name), sha256.Sum256([]byte(w.id+"/"+name+"/"+r.Key()))
	return w.send(ctx, webhook.Message{
		ID: fmt.Sprintf("msg_%x", id[:16]), Type: "avinode." + string(r.Stage), Time: r.Since.UTC().Truncate(time.Second),
		Data: webhook.Data{
			Mount: path, Connection: name, Deadline: r.Deadline.UTC().Truncate(time.Second),
			Summary: text.Summary, Action: text.Action, Command: text.Command,
		},
	})
}

// send tries once to deliver m, and notes how it went.
func (w *Webhook) send(ctx context.Context, m webhook.Message) error {
	cfg, mnt, t := w.Config, w.notifier.mount, w.tally
	err := webhook.Target{URL: cfg.URL, Format: cfg.Format, SigningSecret: cfg.SigningSecret, Transport: mnt.Transport(cfg.CACert)}.Send(ctx, m)
	if err != nil && ctx.Err() != nil {
		return err // We gave up; the receiver is not at fault.
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.LastAttempt = mnt.Now()
	if err == nil {
		t.LastSuccess, t.LastError = t.LastAttempt, ""
		t.Delivered++
		return nil
	}
	if t.LastError != err.Error() {
		mnt.Log(hclog.Warn, "webhook delivery failed", "webhook", w.Name, "error", err)
	}
	t.LastError = err.Error()
	t.Failed++
	return err
}
