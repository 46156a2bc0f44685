package backend

import (
	"context"
	"maps"

	"github.com/hashicorp/vault/sdk/framework"
	"github.com/hashicorp/vault/sdk/logical"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/connection"
)

const configHelp = `
A connection holds the OAuth client credentials of one Avinode API connection.
New credentials are tried against Avinode before they are saved.

A write changes only the fields it names. To change base_url, environment or
ca_cert, give client_secret again in the same write, and api_token if one is set.
Neither secret can be read back here.
`

// settingFields are the fields that can be both written and read.
func settingFields() fields {
	def := connection.Defaults()
	return fields{
		"description": textField("Who owns the connection, and whom to contact. One line, " +
			"shown in lists and reminders."),
		"client_id": textField("The OAuth client ID. Required."),
		"auth_method": textField("client_secret_basic, client_secret_post or client_secret_jwt, " +
			"as chosen when the secret was made. Required."),
		"environment": withDefault(textField("sandbox or production. Picks base_url."), def.Environment),
		"base_url":    textField("The API root, if not the environment's. HTTPS only."),
		"ca_cert":     caCertField(),
		"token_ttl": withDefault(durationField("The token lifetime to ask for: whole minutes, "+
			"1m to 120m. A change applies from the next token."), def.TokenTTL),
		"min_ttl": durationField("A token is refreshed before it has less than this left. " +
			"A sixth of token_ttl unless set, and at most 3/4 of it."),
		"lease": withDefault(field(framework.TypeBool, "Whether tokens come with a lease. "+
			"Without one, a read writes nothing."), def.Lease),
		"max_lease_ttl": durationField("Caps the lease, or ttl, so that consumers read again sooner. " +
			"0 means no cap."),
		"jwt_algorithm":     withDefault(textField("For client_secret_jwt: HS256, HS384 or HS512."), def.JWTAlgorithm),
		"jwt_audience":      textField("For client_secret_jwt: the aud claim, if not the token URL."),
		"secret_created_at": textField("When the secret was made. By default, when it was first written here."),
		"secret_expires_at": textField("The date on which Avinode expires the secret."),
		"secret_ttl":        durationField("The secret's lifetime from secret_created_at, in place of secret_expires_at."),
		"rotate_after": withDefault(durationField("The age at which a secret is due for rotation. "+
			"0 means none."), def.RotateAfter),
		"remind_before": withDefault(durationField("How long before the deadline "+
			"reminders start."), def.RemindBefore),
	}
}

func (b *backend) pathConfig() *framework.Path {
	request := settingFields()
	response := settingFields()
	maps.Copy(request, fields{
		"name":          nameField("connection"),
		"client_secret": secretField("The OAuth client secret. Required. Write-only."),
		"api_token":     secretField("The X-Avinode-ApiToken value. Only creds/ and refresh/ return it."),
		"verify_connection": withDefault(field(framework.TypeBool, "Get a token before saving new credentials. "+
			"Not stored."), true),
	})
	maps.Copy(response, fields{
		"api_token_set": field(framework.TypeBool, "Whether api_token is set."),
		"rotate_by":     rotateByField(),
	})
	return &framework.Path{
		Pattern:         namedPattern("config"),
		DisplayAttrs:    display("connection"),
		Fields:          request,
		ExistenceCheck:  b.exists(connection.ConfigPrefix),
		Operations:      entryOperations("connection", b.readConfig, b.writeConfig, b.deleteConfig, response),
		HelpSynopsis:    "Manage the credentials of an Avinode API connection.",
		HelpDescription: configHelp,
	}
}

func rotateByField() *framework.FieldSchema {
	return textField("The earlier of the secret's age limit and its expiry.")
}

func (b *backend) pathConfigList() *framework.Path {
	return listPath("config", "connections", b.connections.Cache, func(conn *connection.Connection) map[string]any {
		return map[string]any{
			"description": conn.Config.Description,
			"auth_method": conn.Config.Method,
			"base_url":    conn.Config.URL(),
			"rotate_by":   timestamp(conn.Config.Secret().RotateBy()),
		}
	})
}

func (b *backend) readConfig(ctx context.Context, req *request) (*logical.Response, error) {
	conn, err := b.connections.Get(ctx, req.name)
	if err != nil {
		return nil, err
	}
	cfg := conn.Config
	return &logical.Response{Warnings: conn.Warnings(), Data: map[string]any{
		"description":       cfg.Description,
		"client_id":         cfg.ClientID,
		"auth_method":       cfg.Method,
		"environment":       cfg.Environment,
		"base_url":          cfg.URL(),
		"ca_cert":           cfg.CACert,
		"api_token_set":     cfg.APIToken != "",
		"token_ttl":         cfg.TokenTTL,
		"min_ttl":           cfg.EffectiveMinTTL(),
		"lease":             cfg.Lease,
		"max_lease_ttl":     cfg.MaxLeaseTTL,
		"jwt_algorithm":     cfg.JWTAlgorithm,
		"jwt_audience":      cfg.JWTAudience,
		"secret_created_at": timestamp(cfg.SecretCreatedAt),
		"secret_expires_at": timestamp(cfg.Secret().ExpiresAt),
		"secret_ttl":        cfg.SecretTTL,
		"rotate_after":      cfg.RotateAfter,
		"remind_before":     cfg.RemindBefore,
		"rotate_by":         timestamp(cfg.Secret().RotateBy()),
	}}, nil
}

func (b *backend) writeConfig(ctx context.Context, req *request) (*logical.Response, error) {
	warnings, err := b.connections.Write(ctx, req.name, req.form, req.writeMode())
	if err != nil {
		return nil, err
	}
	return warningsResponse(warnings), nil
}

func (b *backend) deleteConfig(ctx context.Context, req *request) (*logical.Response, error) {
	warnings, err := b.connections.Delete(ctx, req.name)
	if err != nil {
		return nil, err
	}
	return warningsResponse(warnings), nil
}
