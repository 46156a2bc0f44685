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
	return n.newWebhook(name, e, newPacer(e.Hold)), nil
}

// WriteWebhook applies f to the named webhook, ends a stop, and returns warnings.
// It returns store.ErrMissing for a new one unless mayCreate is set.
func (n *Notifier) WriteWebhook(ctx context.Context, name string, f *input.Form, mayCreate bool) ([]string, error) {
	var warnings []string
	err := n.Webhooks.With(ctx, name, func() error {
		var before Config
		old, err := n.Webhooks.Load(ctx, name)
		switch {
		case err == nil:
			before = old.Config
			err = n.update(ctx, old, f)
		case errors.Is(err, store.ErrMissing) && mayCreate:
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
	n.Webhooks.Set(name, n.newWebhook(name, e, newPacer(e.Hold)))
	return nil
}

func (n *Notifier) update(ctx context.Context, old *Webhook, f *input.Form) error {
	cfg, err := old.Config.applyForm(f)
	if err != nil {
		return err
	}
	hold := old.State().Hold
	if reflect.DeepEqual(cfg, old.Config) && hold.StoppedAt.IsZero() {
		return nil
	}
	sameReceiver := cfg.URL == old.Config.URL
	e := entry{Config: cfg}
	if sameReceiver {
		e.LimitedUntil = hold.LimitedUntil
	}
	if err := n.entries.Put(context.WithoutCancel(ctx), old.Name, e); err != nil {
		return err
	}
	old.worker.Stop()
	p := old.pacer
	if !sameReceiver {
		p = p.forNewReceiver()
	}
	p.resume(e.Hold)
	n.Webhooks.Set(old.Name, n.newWebhook(old.Name, e, p))
	return nil
}

// saveHold stores w's Hold if it has changed.
func (w *Webhook) saveHold(ctx context.Context) {
	n := w.notifier
	err := n.Webhooks.With(ctx, w.Name, func() error {
		h := w.State().Hold
		if h == w.saved || n.Webhooks.Peek(w.Name) != w || !n.source.Active() {
			return nil
		}
		err := n.entries.Put(n.mount.Ctx, w.Name, entry{Config: w.Config, Hold: h})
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
