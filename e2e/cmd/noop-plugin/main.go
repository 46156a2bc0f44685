// Command noop-plugin is the benchmark's baseline: a plugin that answers from a
// constant. It is built with the plugin's own module, so that both have the
// same SDK and gRPC.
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
		data := map[string]any{"access_token": token}
		if req.Path == "leased" {
			return secret.Response(data, nil), nil
		}
		return &logical.Response{Data: data}, nil
	}
	b := &framework.Backend{
		BackendType: logical.TypeLogical,
		Secrets:     []*framework.Secret{secret},
		Paths: []*framework.Path{{
			Pattern:    "(?:leased|unleased)",
			Operations: map[logical.Operation]framework.OperationHandler{logical.ReadOperation: &framework.PathOperation{Callback: read}},
		}},
	}
	return b, b.Setup(ctx, conf)
}
