package notify

import (
	"context"
	"crypto/rand"
	"errors"
	"reflect"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/store"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/transport"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/webhook"
)

// entry is a webhook as it is stored.
type entry struct {
	Config
	Hold
}

// Config is a webhook's settings.
type Config struct {
	// ID changes with the URL, so that a new receiver hears what is due.
	ID            string         `json:"id"`
	URL           string         `json:"url"`
	Format        webhook.Format `json:"format"`
	SigningSecret string         `json:"signing_secret,omitempty"`
	CACert        string         `json:"ca_cert,omitempty"`
}

// applyForm returns c with the fields that f has changed.
func (c Config) applyForm(f *input.Form) (Config, error) {
	old := c
	input.Set(f, "url", &c.URL, "", input.Text(input.MaxURL, webhook.CheckURL))
	input.Set(f, "format", &c.Format, webhook.JSON, input.OneOf(webhook.JSON, webhook.Slack, webhook.Teams))
	input.Set(f, "signing_secret", &c.SigningSecret, "", input.Text(input.MaxSecret, webhook.CheckSecret))
	input.Set(f, "ca_cert", &c.CACert, "", input.Text(input.MaxCACert, transport.CheckRoots))
	switch {
	case c.URL == "":
		f.Refuse("url is required")
	case c.URL != old.URL:
		c.ID = rand.Text()
	case c.CACert != old.CACert && !f.Has("url"):
		f.Refuse("changing ca_cert changes who can receive the URL; give url again in the same write")
	}
	return c, f.Err
}

func (n *Notifier) loadWebhook(ctx context.Context, name string) (*Webhook, error) {
	e, err := n.entries.Get(ctx, name, entry{})
	if err != nil {
		return nil, err
	}
	return n.newWebhook(name, e, newPacer(e.Hold)), nil
}

// WriteWebhook applies f to the named webhook, and ends a stop. It returns
// store.ErrMissing for a new one unless mayCreate is set.
func (n *Notifier) WriteWebhook(ctx context.Context, name string, f *input.Form, mayCreate bool) error {
	return n.Webhooks.With(ctx, name, func() error {
		old, p := Config{Format: webhook.JSON}, newPacer(Hold{})
		w, err := n.Webhooks.Load(ctx, name)
		if err == nil {
			old, p = w.Config, w.pacer
		} else if !mayCreate || !errors.Is(err, store.ErrMissing) {
			return err
		}
		cfg, err := old.applyForm(f)
		if err != nil || reflect.DeepEqual(cfg, old) && p.state().StoppedAt.IsZero() {
			return err
		}
		e := entry{Config: cfg}
		if cfg.URL == old.URL {
			e.LimitedUntil = p.state().LimitedUntil
		}
		if err := n.entries.Put(context.WithoutCancel(ctx), name, e); err != nil {
			return err
		}
		if w != nil {
			w.worker.Stop()
		}
		p.resume(e.Hold)
		n.Webhooks.Set(name, n.newWebhook(name, e, p))
		return nil
	})
}

// saveHold stores w's Hold if it has changed. A wait of under a minute is not
// worth a write.
func (w *Webhook) saveHold(ctx context.Context) {
	n := w.notifier
	err := n.Webhooks.With(ctx, w.Name, func() error {
		h := w.State().Hold
		if h.StoppedAt.Equal(w.saved.StoppedAt) && (h.LimitedUntil.Equal(w.saved.LimitedUntil) || time.Until(h.LimitedUntil) < time.Minute) ||
			n.Webhooks.Peek(w.Name) != w || !n.source.Active() {
			return nil
		}
		err := n.entries.Put(n.mount.Ctx, w.Name, entry{w.Config, h})
		if err == nil {
			w.saved = h
		}
		return err
	})
	if err != nil && ctx.Err() == nil {
		n.mount.Log(hclog.Warn, "a restart now would forget a webhook's stop or wait", "webhook", w.Name, "error", err)
	}
}

// DeleteWebhook removes a webhook, even a damaged one.
func (n *Notifier) DeleteWebhook(ctx context.Context, name string) error {
	return n.Webhooks.With(ctx, name, func() error {
		err := n.entries.Delete(context.WithoutCancel(ctx), name)
		if err == nil {
			n.Webhooks.Remove(name)
		}
		return err
	})
}
