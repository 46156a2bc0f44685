package backend

import (
	"context"
	"fmt"
	"time"

	"github.com/hashicorp/vault/sdk/framework"
	"github.com/hashicorp/vault/sdk/logical"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/tokencache"
)

const (
	tokenSecretType = "avinode_token"
	// readTimeout leaves Vault a second of the 15 that a cold read may take.
	readTimeout = 14 * time.Second
)

const credsHelp = `
Returns the connection's current access token, which every reader shares.

The lease is not renewable and ends before the token does: read again for the
next one. Revoking a lease does not revoke the token, since Avinode has no call
for that and other readers hold the same one.
`

func (b *backend) pathCreds() *framework.Path {
	return &framework.Path{
		Pattern:      namedPattern("creds"),
		DisplayAttrs: display("token"),
		Fields: fields{
			"name":    nameField("connection"),
			"min_ttl": inQuery(durationField("Fail unless the token has this much life left. At most 3/4 of token_ttl.")),
		},
		Operations: operations{
			logical.ReadOperation: onActive("read", "Get the access token.", b.readCreds, tokenFields()),
			// Agent templates send their arguments by PUT.
			logical.UpdateOperation: onActive("request", "Get the access token, with arguments in the body.", b.readCreds, tokenFields()),
		},
		HelpSynopsis:    "Get a live Avinode access token.",
		HelpDescription: credsHelp,
	}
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
		"rotation_period": durationField("With lease=false: token_ttl. Vault Agent heeds ttl only beside it."),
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

func (b *backend) readCreds(ctx context.Context, _ *logical.Request, d *framework.FieldData) (*logical.Response, error) {
	f := newForm(d)
	atLeast := optional(f, "min_ttl", 0, input.Seconds)
	return b.serveToken(ctx, nameOf(d), func(ctx context.Context, conn *connection) (tokencache.Result, error) {
		if conn.config.checkMinTTL(f, atLeast); f.err != nil {
			return tokencache.Result{}, f.err
		}
		return conn.tokens.Get(ctx, duration(atLeast))
	})
}

// serveToken answers with the token that get finds for the named connection.
func (b *backend) serveToken(ctx context.Context, name string, get func(context.Context, *connection) (tokencache.Result, error)) (*logical.Response, error) {
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	var resp *logical.Response
	err := b.withConnection(ctx, name, func(conn *connection) error {
		conn.stats.reads.Add(1)
		token, err := get(ctx, conn)
		if err != nil {
			return b.tokenError(conn, err)
		}
		if token.Hit {
			conn.stats.hits.Add(1)
		}
		resp = b.tokenResponse(conn, token)
		return nil
	})
	return resp, err
}

func (b *backend) tokenResponse(conn *connection, token tokencache.Result) *logical.Response {
	cfg := conn.config
	data := map[string]any{
		"access_token": token.Value,
		"token_type":   "Bearer",
		"expires_in":   seconds(token.Left),
		"expires_at":   timestamp(token.ExpiresAt),
		"token_id":     token.ID(),
		"base_url":     cfg.baseURL(),
	}
	if cfg.APIToken != "" {
		data["api_token"] = cfg.APIToken
	}
	resp, ttl := &logical.Response{Data: data}, leaseSeconds(token, cfg.MaxLeaseTTL)
	if cfg.Lease {
		resp = b.Secret(tokenSecretType).Response(data, nil)
		resp.Secret.TTL, resp.Secret.MaxTTL = duration(ttl), duration(ttl)
	} else {
		// Agent reads again after ttl and one more second, and refuses a ttl of 0.
		data["ttl"], data["rotation_period"] = max(1, ttl-1), cfg.TokenTTL
	}
	if token.Failure != nil {
		resp.AddWarning(fmt.Sprintf("Connection %q: this token expires in %ds and has no replacement yet: %s.", conn.name, seconds(token.Left), b.explain(conn, token.Failure)))
	}
	resp.Warnings = append(resp.Warnings, b.warnings(conn)...)
	return resp
}

// leaseSeconds ends a lease halfway into the token's margin, when the next
// token is normally there. Through an outage each lease is half of what is
// left, so consumers come back more and more often.
func leaseSeconds(token tokencache.Result, limit int64) int64 {
	ttl := max(1, seconds(token.Left-min(token.Margin, token.Left)/2))
	if limit > 0 {
		return min(ttl, limit)
	}
	return ttl
}
