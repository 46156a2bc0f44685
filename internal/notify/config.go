package notify

import (
	"context"
	"crypto/rand"
	"errors"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/store"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/transport"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/webhook"
)

// Config is a webhook as it is stored.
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
	cfg, err := n.configs.Get(ctx, name, Config{})
	if err != nil {
		return nil, err
	}
	return n.newWebhook(name, cfg, &tally{}), nil
}

// WriteWebhook applies f to the named webhook. It returns store.ErrMissing for
// a new one unless mayCreate is set.
func (n *Notifier) WriteWebhook(ctx context.Context, name string, f *input.Form, mayCreate bool) error {
	return n.Webhooks.With(ctx, name, func() error {
		old, counts := Config{Format: webhook.JSON}, &tally{}
		w, err := n.Webhooks.Load(ctx, name)
		if err == nil {
			old, counts = w.Config, w.tally
		} else if !mayCreate || !errors.Is(err, store.ErrMissing) {
			return err
		}
		cfg, err := old.applyForm(f)
		if err != nil || cfg == old {
			return err
		}
		if err := n.configs.Put(context.WithoutCancel(ctx), name, cfg); err != nil {
			return err
		}
		if w != nil {
			w.worker.Stop()
		}
		n.Webhooks.Set(name, n.newWebhook(name, cfg, counts))
		return nil
	})
}

// DeleteWebhook removes a webhook, even a damaged one.
func (n *Notifier) DeleteWebhook(ctx context.Context, name string) error {
	return n.Webhooks.With(ctx, name, func() error {
		err := n.configs.Delete(context.WithoutCancel(ctx), name)
		if err == nil {
			n.Webhooks.Remove(name)
		}
		return err
	})
}
