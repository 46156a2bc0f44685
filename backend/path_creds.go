package backend

import (
	"context"
	"time"

	"github.com/hashicorp/vault/sdk/framework"
	"github.com/hashicorp/vault/sdk/logical"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/connection"
)

const tokenSecretType = "avinode_token"

const credsHelp = `
Returns the connection's current access token, which every reader shares.

The lease is not renewable and ends before the token does: read again for the
next one. Revoking a lease does not revoke the token, since Avinode has no call
for that and other readers hold the same one.

With lease=false, here or on the connection, the response's ttl gives the seconds
until the next read is due. To come back sooner than other readers do, give a ttl
with the request.
`

func (b *backend) pathCreds() *framework.Path {
	return &framework.Path{
		Pattern:      namedPattern("creds"),
		DisplayAttrs: display("token"),
		Fields: fields{
			"name":  nameField("connection"),
			"lease": leaseField(),
			"ttl":   ttlField(),
			"min_ttl": inQuery(durationField("A token with less than this left is first replaced, for every reader. " +
				"The read fails if that does not help. At most 3/4 of token_ttl.")),
		},
		Operations: operations{
			logical.ReadOperation: onActive("read", "Get the access token.", b.readCreds, tokenFields()),
			// Agent templates send their arguments by PUT.
			logical.UpdateOperation: onActive("request", "Get the access token, "+
				"with arguments in the body.", b.readCreds, tokenFields()),
		},
		HelpSynopsis:    "Get a live Avinode access token.",
		HelpDescription: credsHelp,
	}
}

func leaseField() *framework.FieldSchema {
	return inQuery(field(framework.TypeBool, "false to take no lease with this response."))
}

func ttlField() *framework.FieldSchema {
	return inQuery(durationField("An upper limit on this response's lease, or on its ttl. 0 means no limit."))
}

func tokenFields() fields {
	return fields{
		"access_token":    secretField("The bearer token."),
		"token_type":      textField("Always Bearer."),
		"expires_in":      durationField("Seconds that the token has left now."),
		"expires_at":      textField("When the token expires."),
		"token_id":        textField("The first 16 hex digits of the token's SHA-256. Safe to log."),
		"base_url":        textField("The API root that the token is for."),
		"api_token":       secretField("The X-Avinode-ApiToken value, if one is set."),
		"ttl":             durationField("With lease=false: seconds until the next read is due."),
		"rotation_period": durationField("With lease=false: token_ttl. Vault Agent ignores ttl without it."),
	}
}

// tokenSecret cannot be renewed. Revoking it does nothing, and cannot fail: a
// failure would pile up leases and block unmounting.
func tokenSecret() *framework.Secret {
	return &framework.Secret{
		Type:   tokenSecretType,
		Fields: tokenFields(),
		Revoke: func(context.Context, *logical.Request, *framework.FieldData) (*logical.Response, error) {
			return nil, nil
		},
	}
}

func (b *backend) readCreds(ctx context.Context, req *request) (*logical.Response, error) {
	creds, err := b.connections.Token(ctx, req.name, req.caller(), req.form)
	if err != nil {
		return nil, err
	}
	resp := b.tokenResponse(creds)
	if req.warning != "" {
		resp.AddWarning(req.warning)
	}
	return resp, nil
}

func (b *backend) tokenResponse(creds *connection.Creds) *logical.Response {
	data := map[string]any{
		"access_token": creds.Value,
		"token_type":   "Bearer",
		"expires_in":   int64(creds.Remaining / time.Second),
		"expires_at":   creds.Expiry,
		"token_id":     creds.TokenID,
		"base_url":     creds.Config.URL(),
	}
	if creds.Config.APIToken != "" {
		data["api_token"] = creds.Config.APIToken
	}
	if !creds.Leased {
		// Agent reads again after ttl and one more second, and refuses a ttl of 0.
		data["ttl"] = max(1, creds.TTL-1)
		data["rotation_period"] = creds.Config.TokenTTL
		return &logical.Response{Data: data, Warnings: creds.Warnings}
	}
	resp := b.Secret(tokenSecretType).Response(data, nil)
	resp.Secret.TTL = time.Duration(creds.TTL) * time.Second
	resp.Secret.MaxTTL = resp.Secret.TTL
	resp.Warnings = creds.Warnings
	return resp
}
