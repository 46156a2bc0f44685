package backend

import (
	"cmp"
	"strconv"
	"strings"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinode"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/reminder"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/transport"
)

const (
	sandbox    = "sandbox"
	production = "production"

	maxClientID = 512
	maxSecret   = 4 << 10
	maxURL      = 4 << 10
	maxCACert   = 256 << 10

	day = 24 * 60 * 60
)

// config is a connection as it is stored. Durations are seconds.
type config struct {
	// Revision changes with the identity, and ties a stored token to it.
	Revision  string    `json:"revision"`
	CreatedAt time.Time `json:"created_at"`

	identity
	APIToken string `json:"api_token,omitempty"`

	TokenTTL    int64  `json:"token_ttl"`
	MinTTL      *int64 `json:"min_ttl,omitempty"` // nil to follow TokenTTL
	Lease       bool   `json:"lease"`
	MaxLeaseTTL int64  `json:"max_lease_ttl,omitempty"`

	SecretCreatedAt time.Time `json:"secret_created_at"`
	SecretExpiresAt time.Time `json:"secret_expires_at,omitzero"`
	SecretTTL       int64     `json:"secret_ttl,omitempty"` // in place of SecretExpiresAt
	RotateAfter     int64     `json:"rotate_after"`
	RemindBefore    int64     `json:"remind_before"`
}

// identity is all that a token depends on: when it changes, the token goes.
type identity struct {
	destination
	ClientID     string             `json:"client_id"`
	ClientSecret string             `json:"client_secret"`
	AuthMethod   avinode.AuthMethod `json:"auth_method"`
	JWTAlgorithm string             `json:"jwt_algorithm"`
	JWTAudience  string             `json:"jwt_audience,omitempty"`
}

// destination is where the secrets are sent.
type destination struct {
	Environment string `json:"environment"`
	BaseURL     string `json:"base_url,omitempty"` // empty for the environment's own
	CACert      string `json:"ca_cert,omitempty"`
}

func defaultConfig() config {
	return config{
		identity: identity{destination: destination{Environment: sandbox}, JWTAlgorithm: "HS256"},
		TokenTTL: 30 * 60, Lease: true, RotateAfter: 90 * day, RemindBefore: 14 * day,
	}
}

func (d destination) baseURL() string { return cmp.Or(d.BaseURL, environmentURL(d.Environment)) }

func environmentURL(environment string) string {
	if environment == production {
		return avinode.ProductionURL
	}
	return avinode.SandboxURL
}

func (c *config) minTTL() int64 {
	if c.MinTTL == nil {
		return c.TokenTTL / 6
	}
	return *c.MinTTL
}

func (c *config) secret() reminder.Secret {
	s := reminder.Secret{
		CreatedAt: c.SecretCreatedAt, ExpiresAt: c.SecretExpiresAt,
		RotateAfter: duration(c.RotateAfter), RemindBefore: duration(c.RemindBefore),
	}
	if c.SecretTTL != 0 {
		s.ExpiresAt = c.SecretCreatedAt.Add(duration(c.SecretTTL))
	}
	return s
}

// updated returns old with the fields that f names changed. A nil old makes a
// new connection.
func updated(old *config, f *form, now time.Time) (*config, error) {
	now = now.UTC().Truncate(time.Second)
	c := defaultConfig()
	c.CreatedAt = now
	if old != nil {
		c = *old
	}
	previousSecret := c.ClientSecret
	c.setCredentials(f)
	c.setDestination(f)
	c.setTokenLife(f)
	if c.ClientSecret != previousSecret {
		c.SecretCreatedAt, c.SecretExpiresAt, c.SecretTTL = now, time.Time{}, 0
	}
	c.setSecretDates(f, now)

	// Otherwise whoever may edit a connection could have its secrets sent to
	// a server of their own.
	if old != nil && c.destination != old.destination {
		const why = "changing base_url, environment or ca_cert changes where secrets are sent; give %s again in the same write"
		if !f.names("client_secret") {
			f.refuse(why, "client_secret")
		}
		if old.APIToken != "" && !f.names("api_token") {
			f.refuse(why, "api_token")
		}
	}
	return &c, f.err
}

func (c *config) setCredentials(f *form) {
	set(f, "client_id", &c.ClientID, "", input.Text(maxClientID))
	set(f, "client_secret", &c.ClientSecret, "", input.Text(maxSecret))
	set(f, "api_token", &c.APIToken, "", input.Text(maxSecret))
	set(f, "auth_method", &c.AuthMethod, "", input.OneOf(avinode.Basic, avinode.Post, avinode.JWT))
	set(f, "jwt_algorithm", &c.JWTAlgorithm, defaultConfig().JWTAlgorithm, input.OneOf("HS256", "HS384", "HS512"))
	set(f, "jwt_audience", &c.JWTAudience, "", input.Text(maxURL))
	switch {
	case c.ClientID == "":
		f.refuse("client_id is required")
	case c.ClientSecret == "":
		f.refuse("client_secret is required")
	case c.AuthMethod == "":
		f.refuse("auth_method is required: %s, %s or %s, as chosen when the secret was made", avinode.Basic, avinode.Post, avinode.JWT)
	case c.AuthMethod == avinode.Basic && strings.Contains(c.ClientID, ":"):
		f.refuse("client_id holds a colon, which %s cannot carry; give the ID alone", avinode.Basic)
	}
}

func (d *destination) setDestination(f *form) {
	was := d.Environment
	set(f, "environment", &d.Environment, sandbox, input.OneOf(sandbox, production))
	set(f, "base_url", &d.BaseURL, "", within(maxURL, avinode.ParseBaseURL))
	set(f, "ca_cert", &d.CACert, "", parseCACert)
	if d.Environment != was && d.BaseURL != "" && !f.names("base_url") {
		f.refuse("environment would have no effect while base_url is set; give base_url too, empty for the environment's own")
	}
	for _, environment := range []string{sandbox, production} {
		if d.BaseURL != environmentURL(environment) {
			continue
		}
		if f.text("environment") != "" && d.Environment != environment {
			f.refuse("base_url is Avinode's %s but environment is %s; give one of them", environment, d.Environment)
		}
		d.Environment, d.BaseURL = environment, ""
	}
}

func (c *config) setTokenLife(f *form) {
	def := defaultConfig()
	set(f, "token_ttl", &c.TokenTTL, def.TokenTTL, input.Seconds)
	set(f, "lease", &c.Lease, def.Lease, input.Bool)
	set(f, "max_lease_ttl", &c.MaxLeaseTTL, 0, input.Seconds)
	set(f, "min_ttl", &c.MinTTL, nil, func(s string) (*int64, error) {
		n, err := input.Seconds(s)
		return &n, err
	})
	if c.TokenTTL%60 != 0 || c.TokenTTL < 60 || duration(c.TokenTTL) > avinode.MaxLifetime {
		f.refuse("token_ttl must be whole minutes from 1m to 120m, not %s%s", duration(c.TokenTTL), minutesHint(f))
	}
	c.checkMinTTL(f, c.minTTL())
}

// minutesHint catches a token_ttl written as Avinode's expiresInMinutes.
func minutesHint(f *form) string {
	s := f.text("token_ttl")
	if n, err := strconv.Atoi(s); err != nil || n < 1 || n > 120 {
		return ""
	}
	return "; Vault reads " + s + " as " + s + " seconds, so for minutes write " + s + "m"
}

func (c *config) checkMinTTL(f *form, minTTL int64) {
	if limit := c.TokenTTL * 3 / 4; minTTL > limit {
		f.refuse("min_ttl is %s, over the limit of %s (3/4 of token_ttl); lower it or raise token_ttl", duration(minTTL), duration(limit))
	}
}

func (c *config) setSecretDates(f *form, now time.Time) {
	def := defaultConfig()
	set(f, "secret_created_at", &c.SecretCreatedAt, c.SecretCreatedAt, input.Date)
	set(f, "secret_expires_at", &c.SecretExpiresAt, time.Time{}, input.Date)
	set(f, "secret_ttl", &c.SecretTTL, 0, input.Seconds)
	set(f, "rotate_after", &c.RotateAfter, def.RotateAfter, input.Seconds)
	set(f, "remind_before", &c.RemindBefore, def.RemindBefore, input.Seconds)

	// The expiry has two forms; the one just given replaces the other.
	byDate, byPeriod := f.text("secret_expires_at") != "", f.names("secret_ttl") && c.SecretTTL != 0
	switch {
	case byDate && byPeriod && !c.SecretExpiresAt.Equal(c.secret().ExpiresAt):
		f.refuse("secret_expires_at and secret_ttl disagree; give one of them")
	case byPeriod:
		c.SecretExpiresAt = time.Time{}
	case f.names("secret_expires_at"):
		c.SecretTTL = 0
	}

	switch {
	case c.RemindBefore == 0:
		f.refuse("remind_before must be more than 0, or the secret would expire unannounced")
	case f.text("secret_created_at") == "":
	case c.SecretCreatedAt.Sub(now) > duration(day): // It can be tomorrow where the writer is.
		f.refuse("secret_created_at is in the future; did you mean secret_expires_at?")
	case !c.SecretExpiresAt.IsZero() && c.SecretExpiresAt.Before(c.SecretCreatedAt):
		f.refuse("secret_expires_at is before secret_created_at; check both dates")
	}
}

func parseCACert(s string) (string, error) {
	return within(maxCACert, func(s string) (string, error) {
		_, err := transport.ParseRoots(s)
		return s, err
	})(s)
}
