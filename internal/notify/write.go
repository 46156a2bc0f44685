package notify

import (
	"context"
	"errors"
	"reflect"

	"github.com/hashicorp/go-hclog"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/store"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/webhook"
)

func (n *Notifier) loadWebhook(ctx context.Context, name string) (*Webhook, error) {
	e, err := n.entries.Get(ctx, name, entry{})
	if err != nil {
		return nil, err
	}
	return n.newWebhook(name, e, newRateLimiter(e.Suspension)), nil
}

// WriteWebhook applies f to the named webhook, as far as mode allows, and returns
// warnings. It starts the webhook again if a 410 has stopped it.
func (n *Notifier) WriteWebhook(
	ctx context.Context, name string, f *input.Form, mode store.WriteMode,
) ([]string, error) {
	var warnings []string
	err := n.Webhooks.With(ctx, name, func() error {
		var before Config
		old, err := n.Webhooks.Load(ctx, name)
		switch {
		case err == nil:
			before = old.Config
			err = n.update(ctx, old, f, mode)
		case errors.Is(err, store.ErrMissing) && mode != store.UpdateOnly:
			err = n.create(ctx, name, f)
		}
		if err != nil {
			return err
		}
		warnings = n.Webhooks.Peek(name).Config.inputWarnings(before, f)
		return nil
	})
	return warnings, err
}

func (n *Notifier) create(ctx context.Context, name string, f *input.Form) error {
	cfg, err := Config{Format: webhook.JSON}.applyForm(f)
	if err != nil {
		return err
	}
	e := entry{Config: cfg}
	if err := n.entries.Put(context.WithoutCancel(ctx), name, e); err != nil {
		return err
	}
	n.Webhooks.Set(name, n.newWebhook(name, e, newRateLimiter(e.Suspension)))
	return nil
}

func (n *Notifier) update(ctx context.Context, old *Webhook, f *input.Form, mode store.WriteMode) error {
	cfg, err := old.Config.applyForm(f)
	suspension := old.Stats().Suspension
	isUnchanged := err == nil && reflect.DeepEqual(cfg, old.Config) && suspension.StoppedAt.IsZero()
	switch {
	case isUnchanged:
		return nil
	case mode == store.CreateOnly:
		return store.ErrExists
	case err != nil:
		return err
	}
	sameReceiver := cfg.URL == old.Config.URL
	e := entry{Config: cfg}
	if sameReceiver {
		e.CooldownUntil = suspension.CooldownUntil
	}
	if err := n.entries.Put(context.WithoutCancel(ctx), old.Name, e); err != nil {
		return err
	}
	old.worker.Stop()
	p := old.rateLimiter
	if !sameReceiver {
		p = p.forNewReceiver()
	}
	p.resume(e.Suspension)
	n.Webhooks.Set(old.Name, n.newWebhook(old.Name, e, p))
	return nil
}

// saveSuspension stores w's Suspension if it has changed.
func (w *Webhook) saveSuspension(ctx context.Context) {
	n := w.notifier
	err := n.Webhooks.With(ctx, w.Name, func() error {
		h := w.Stats().Suspension
		if h == w.saved || n.Webhooks.Peek(w.Name) != w || !n.source.Active() {
			return nil
		}
		err := n.entries.Put(n.mount.Ctx, w.Name, entry{Config: w.Config, Suspension: h})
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
		if err := n.entries.Delete(context.WithoutCancel(ctx), name); err != nil {
			return err
		}
		n.Webhooks.Remove(name)
		return nil
	})
}
