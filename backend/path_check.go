package backend

import (
	"context"

	"github.com/hashicorp/vault/sdk/framework"
	"github.com/hashicorp/vault/sdk/logical"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/connection"
)

const checkHelp = `
Tries the connection live, in four steps: the TLS connection, a token request,
the clock against Avinode's, and one read-only API call if api_token is set. Each
step is ok, failed or skipped, with the cause and the remedy.

The new token becomes the connection's token. A check obeys any cooldown. Avinode
forbids test calls to production, so there the API call is made only with
call_api=true.
`

func (b *backend) pathCheck() *framework.Path {
	response := fields{"ok": field(framework.TypeBool, "Whether no step failed.")}
	for name := range steps(connection.CheckResult{}) {
		response[name] = textField("ok, failed or skipped.")
		response[name+"_detail"] = textField("What the step found, and what to do.")
	}
	return &framework.Path{
		Pattern:      namedPattern("check"),
		DisplayAttrs: display("connection"),
		Fields: fields{
			"name": nameField("connection"),
			"call_api": field(framework.TypeBool, "Whether to make the API call. "+
				"True unless the environment is production."),
		},
		Operations: operations{
			logical.UpdateOperation: onActive("check", "Try a connection against Avinode.", b.check, response),
		},
		HelpSynopsis:    "Try a connection live, step by step.",
		HelpDescription: checkHelp,
	}
}

func steps(r connection.CheckResult) map[string]connection.Step {
	return map[string]connection.Step{"tls": r.TLS, "token": r.Token, "clock": r.Clock, "api": r.API}
}

func (b *backend) check(ctx context.Context, req *request) (*logical.Response, error) {
	result, warnings, err := b.connections.Check(ctx, req.name, req.form)
	if err != nil {
		return nil, err
	}
	data := map[string]any{"ok": true}
	for name, s := range steps(result) {
		data[name] = s.Result
		data[name+"_detail"] = s.Detail
		if s.Result == "failed" {
			data["ok"] = false
		}
	}
	return &logical.Response{Data: data, Warnings: warnings}, nil
}
