// Command go-client searches Avinode's airports with a token from Vault.
//
//	VAULT_ADDR=... VAULT_TOKEN=... go run . CONNECTION KJFK
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/url"
	"os"
	"time"

	vault "github.com/hashicorp/vault/api"
)

// client calls Avinode as one connection of the engine mounted at avinode/.
type client struct {
	vault      *vault.Client
	connection string
}

// get calls the API. If Avinode refuses the token, it reports that token to
// Vault and tries once more.
//
// It reads Vault on every call. A busy program should keep the response for
// its lease, or set lease=false on the connection.
func (c client) get(ctx context.Context, path string) (*http.Response, error) {
	creds, err := c.vault.Logical().ReadWithContext(ctx, "avinode/creds/"+c.connection)
	if err != nil {
		return nil, err
	}
	resp, err := call(ctx, creds, path)
	if err != nil || resp.StatusCode != http.StatusUnauthorized {
		return resp, err
	}
	_ = resp.Body.Close()
	creds, err = c.vault.Logical().WriteWithContext(ctx, "avinode/refresh/"+c.connection, map[string]any{"token_id": creds.Data["token_id"]})
	if err != nil {
		return nil, err
	}
	return call(ctx, creds, path)
}

// avinode follows no redirect, which would carry the API token to another host.
var avinode = http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}

func call(ctx context.Context, creds *vault.Secret, path string) (*http.Response, error) {
	if creds == nil {
		return nil, errors.New("nothing is mounted at avinode/")
	}
	field := func(name string) string {
		value, _ := creds.Data[name].(string)
		return value
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, field("base_url")+path, nil)
	if err != nil {
		return nil, err
	}
	req.Header.Set("Accept", "application/json")
	req.Header.Set("Authorization", "Bearer "+field("access_token"))
	req.Header.Set("X-Avinode-ApiToken", field("api_token"))
	req.Header.Set("X-Avinode-SentTimestamp", time.Now().UTC().Format("2006-01-02T15:04:05.000Z"))
	req.Header.Set("X-Avinode-Product", "my-product 1.0")
	req.Header.Set("X-Avinode-ApiVersion", "v1.0")
	return avinode.Do(req)
}

func search(connection, airport string) error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	v, err := vault.NewClient(nil)
	if err != nil {
		return err
	}
	resp, err := client{v, connection}.get(ctx, "/airports/search?filter="+url.QueryEscape(airport))
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return fmt.Errorf("the API answered %s", resp.Status)
	}
	_, err = io.Copy(os.Stdout, resp.Body)
	return err
}

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: go-client CONNECTION AIRPORT")
	}
	if err := search(os.Args[1], os.Args[2]); err != nil {
		log.Fatal(err)
	}
}
