package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	vault "github.com/hashicorp/vault/api"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinode"
)

// client calls Avinode as one connection of the engine mounted at avinode/. It
// keeps a token until that is due, takes no lease, and is safe for concurrent use.
type client struct {
	vault      *vault.Client
	connection string

	mu    sync.Mutex // held while Vault is asked, so that callers share one answer
	creds credentials
}

type credentials struct {
	accessToken, tokenID, apiToken, baseURL string
	due, expires                            time.Time
}

// get calls the API. If Avinode refuses the token, it reports that token to
// Vault and tries once more.
func (c *client) get(ctx context.Context, path string) (*http.Response, error) {
	creds, err := c.current(ctx)
	if err != nil {
		return nil, err
	}
	resp, err := call(ctx, creds, path)
	if err != nil || resp.StatusCode != http.StatusUnauthorized {
		return resp, err
	}
	_ = resp.Body.Close()
	creds, err = c.replace(ctx, creds)
	if err != nil {
		return nil, err
	}
	return call(ctx, creds, path)
}

// current goes on with a token that is due, but still live, while Vault fails.
func (c *client) current(ctx context.Context) (credentials, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Now().Before(c.creds.due) {
		return c.creds, nil
	}
	err := c.ask(ctx, "creds", map[string]any{"lease": false})
	if left := time.Until(c.creds.expires); err != nil && left > 0 {
		c.creds.due = time.Now().Add(min(left, 5*time.Second))
		err = nil
	}
	return c.creds, err
}

// replace reports a refused token, unless another caller has had it replaced.
func (c *client) replace(ctx context.Context, refused credentials) (_ credentials, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.creds.tokenID == refused.tokenID {
		err = c.ask(ctx, "refresh", map[string]any{"lease": false, "token_id": refused.tokenID})
	}
	return c.creds, err
}

func (c *client) ask(ctx context.Context, area string, body map[string]any) error {
	asked := time.Now()
	secret, err := c.vault.Logical().WriteWithContext(ctx, "avinode/"+area+"/"+c.connection, body)
	if err != nil {
		return err
	}
	if secret == nil {
		return errors.New("avinode/ is not a mount of the Avinode engine")
	}
	text := func(field string) string {
		value, _ := secret.Data[field].(string)
		return value
	}
	after := func(field string) time.Time {
		d, _ := time.ParseDuration(fmt.Sprint(secret.Data[field], "s"))
		return asked.Add(d)
	}
	c.creds = credentials{text("access_token"), text("token_id"), text("api_token"), text("base_url"), after("ttl"), after("expires_in")}
	return nil
}

// avinode follows no redirect, which would carry the API token to another host.
var avinode = http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}

func call(ctx context.Context, creds credentials, path string) (*http.Response, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, creds.baseURL+path, nil)
	if err != nil {
		return nil, err
	}
	req.Header.Set("Accept", "application/json")
	req.Header.Set("Authorization", "Bearer "+creds.accessToken)
	req.Header.Set("X-Avinode-ApiToken", creds.apiToken)
	req.Header.Set("X-Avinode-SentTimestamp", time.Now().UTC().Format("2006-01-02T15:04:05.000Z"))
	req.Header.Set("X-Avinode-Product", "my-product 1.0")
	req.Header.Set("X-Avinode-ApiVersion", "v1.0")
	return avinode.Do(req)
}
