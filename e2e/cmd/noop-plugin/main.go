// Command noop-plugin is the benchmark's baseline: a plugin that answers from a
// constant, with the fields that ours returns. It is built with the plugin's own
// module, so that both have the same SDK and gRPC.
package main

import (
	"context"
	"log"
	"strings"
	"time"

	"github.com/hashicorp/vault/sdk/framework"
	"github.com/hashicorp/vault/sdk/logical"
	"github.com/hashicorp/vault/sdk/plugin"
)

// token is as long as the simulator's.
var token = strings.Repeat("x", 55)

// reminder is as long as ours.
var reminder = []string{strings.Repeat("x", 330)}

func main() {
	if err := plugin.ServeMultiplex(&plugin.ServeOpts{BackendFactoryFunc: factory}); err != nil {
		log.Fatal(err)
	}
}

func factory(ctx context.Context, conf *logical.BackendConfig) (logical.Backend, error) {
	secret := &framework.Secret{
		Type:            "token",
		DefaultDuration: 25 * time.Minute,
		Revoke: func(context.Context, *logical.Request, *framework.FieldData) (*logical.Response, error) {
			return nil, nil
		},
	}
	read := func(_ context.Context, req *logical.Request, _ *framework.FieldData) (*logical.Response, error) {
		data := map[string]any{
			"access_token": token, "token_type": "Bearer", "expires_in": 1799, "expires_at": "2027-03-25T00:00:00Z",
			"token_id": "0123456789abcdef", "base_url": "https://127.0.0.1:40000/api",
		}
		if req.Path == "leased" {
			return secret.Response(data, nil), nil
		}
		data["ttl"], data["rotation_period"] = 1649, 1800
		if req.Path == "reminded" {
			return &logical.Response{Data: data, Warnings: reminder}, nil
		}
		return &logical.Response{Data: data}, nil
	}
	b := &framework.Backend{
		BackendType: logical.TypeLogical,
		Secrets:     []*framework.Secret{secret},
		Paths: []*framework.Path{{
			Pattern: "(?:leased|unleased|reminded)",
			// With Operations, the framework would call Vault for the replication
			// state on every request, which our plugin avoids too.
			Callbacks: map[logical.Operation]framework.OperationFunc{logical.ReadOperation: read},
		}},
	}
	return b, b.Setup(ctx, conf)
}
