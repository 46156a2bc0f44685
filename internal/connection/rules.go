package connection

import (
	"cmp"
	"strings"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinode"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/transport"
)

const (
	maxClientID    = 512
	maxDescription = 512
)

// applyForm returns a copy of old, or of the defaults if old is nil, with the
// fields that f has changed.
func applyForm(old *Config, f *input.Form, now time.Time) (*Config, error) {
	now = now.UTC().Truncate(time.Second)
	c := Defaults()
	c.CreatedAt = now
	if old != nil {
		c = *old
	}
	input.Set(f, "description", &c.Description, "", input.Text(maxDescription))
	c.setCredentials(f)
	c.setDestination(f)
	c.setTokenLife(f)
	isNewSecret := old == nil || c.ClientSecret != old.ClientSecret
	if isNewSecret {
		c.resetSecretDates(now)
	}
	c.setSecretDates(f, now)
	c.setRotationPolicy(f)
	if old == nil {
		return &c, f.Err
	}
	if isNewSecret {
		c.retire(old, now)
	}
	if !c.Secret().HasSameDeadlines(old.Secret()) {
		c.DatesVersion++
	}
	if c.destination != old.destination {
		old.requireSecretsAgain(f)
	}
	return &c, f.Err
}

// requireSecretsAgain keeps whoever may edit a connection from having its
// secrets sent to a server of their own.
func (c *Config) requireSecretsAgain(f *input.Form) {
	const why = "changing base_url, environment or ca_cert changes where secrets are sent; " +
		"give %s again in the same write"
	if !f.Has("client_secret") {
		f.Invalidf(why, "client_secret")
	}
	if c.APIToken != "" && !f.Has("api_token") {
		f.Invalidf(why, "api_token")
	}
}

func (c *Config) setCredentials(f *input.Form) {
	input.Set(f, "client_id", &c.ClientID, "", input.Text(maxClientID))
	input.Set(f, "client_secret", &c.ClientSecret, "", input.Text(input.MaxSecret))
	input.Set(f, "api_token", &c.APIToken, "", input.Text(input.MaxSecret))
	input.Set(f, "auth_method", &c.Method, "", input.OneOf(avinode.Basic, avinode.Post, avinode.JWT))
	input.Set(f, "jwt_algorithm", &c.JWTAlgorithm, Defaults().JWTAlgorithm, input.OneOf("HS256", "HS384", "HS512"))
	input.Set(f, "jwt_audience", &c.JWTAudience, "", input.Text(input.MaxURL))
	switch {
	case c.ClientID == "":
		f.Invalidf("client_id is required")
	case c.ClientSecret == "":
		f.Invalidf("client_secret is required")
	case c.Method == "":
		f.Invalidf("auth_method is required: %s, %s or %s, as chosen when the secret was made",
			avinode.Basic, avinode.Post, avinode.JWT)
	case c.Method == avinode.Basic && strings.Contains(c.ClientID, ":"):
		f.Invalidf("client_id holds a colon, which %s cannot carry; give the ID alone", avinode.Basic)
	}
}

func (d *destination) setDestination(f *input.Form) {
	oldEnvironment := d.Environment
	input.Set(f, "environment", &d.Environment, sandbox, input.OneOf(sandbox, production))
	input.Set(f, "base_url", &d.BaseURL, "", input.Text(input.MaxURL, avinode.ParseBaseURL))
	input.Set(f, "ca_cert", &d.CACert, "", input.Text(input.MaxCACert, transport.CheckRoots))
	if d.Environment != oldEnvironment && d.BaseURL != "" && !f.Has("base_url") {
		f.Invalidf("environment would have no effect while base_url is set; " +
			"give base_url too, empty for the environment's own")
	}
	// An environment's own address is stored as that environment.
	for _, environment := range []string{sandbox, production} {
		if d.BaseURL != environmentURL(environment) {
			continue
		}
		if f.Values["environment"] != "" && d.Environment != environment {
			f.Invalidf("base_url is Avinode's %s but environment is %s; give one of them", environment, d.Environment)
		}
		d.Environment = environment
		d.BaseURL = ""
	}
}

func (c *Config) setTokenLife(f *input.Form) {
	def := Defaults()
	input.Set(f, "token_ttl", &c.TokenTTL, def.TokenTTL, input.Seconds)
	input.Set(f, "lease", &c.Lease, def.Lease, input.Bool)
	input.Set(f, "max_lease_ttl", &c.MaxLeaseTTL, 0, input.Seconds)
	input.Set(f, "min_ttl", &c.MinTTL, nil, func(s string) (*Seconds, error) {
		n, err := input.Seconds(s)
		return &n, err
	})
	ttl := duration(c.TokenTTL)
	if ttl%time.Minute != 0 || ttl < time.Minute || ttl > avinode.MaxLifetime {
		f.Invalidf("token_ttl must be whole minutes from 1m to 120m, not %s%s", ttl, minutesHint(f))
	}
	c.checkMinTTL(f, c.EffectiveMinTTL())
}

func (c *Config) minTTLLimit() Seconds { return c.TokenTTL * 3 / 4 }

func (c *Config) checkMinTTL(f *input.Form, minTTL Seconds) {
	if limit := c.minTTLLimit(); minTTL > limit {
		f.Invalidf("min_ttl is %s, over the limit of %s (3/4 of token_ttl); lower it or raise token_ttl",
			duration(minTTL), duration(limit))
	}
}

func (c *Config) setSecretDates(f *input.Form, now time.Time) {
	input.Set(f, "secret_created_at", &c.SecretCreatedAt, c.SecretCreatedAt, input.Date)
	input.Set(f, "secret_expires_at", &c.SecretExpiresAt, time.Time{}, input.Date)
	period := c.secretPeriod()
	input.Set(f, "secret_ttl", &period, input.Period{}, input.ParsePeriod)
	c.setSecretTTL(period)
	c.keepOneFormOfExpiry(f)
	if f.Values["secret_created_at"] != "" {
		c.checkSecretCreatedAt(f, now)
	}
}

// keepOneFormOfExpiry keeps SecretExpiresAt or SecretTTL, whichever f gives. If it
// gives both, they must agree.
func (c *Config) keepOneFormOfExpiry(f *input.Form) {
	givesTTL := f.Has("secret_ttl") && c.SecretTTL != 0
	if !givesTTL {
		if f.Has("secret_expires_at") { // An empty one removes the expiry in both forms.
			c.setSecretTTL(input.Period{})
		}
		return
	}
	givesDate := f.Values["secret_expires_at"] != ""
	endOfTTL := c.SecretCreatedAt.Add(duration(c.SecretTTL))
	if givesDate && !c.SecretExpiresAt.Equal(endOfTTL) {
		f.Invalidf("secret_expires_at and secret_ttl disagree; give one of them")
	}
	c.SecretExpiresAt = time.Time{}
}

func (c *Config) checkSecretCreatedAt(f *input.Form, now time.Time) {
	if c.SecretCreatedAt.Sub(now) > day { // It can be tomorrow where the writer is.
		f.Invalidf("secret_created_at is in the future; did you mean secret_expires_at?")
	}
	if !c.SecretExpiresAt.IsZero() && c.SecretExpiresAt.Before(c.SecretCreatedAt) {
		f.Invalidf("secret_expires_at is before secret_created_at; check both dates")
	}
}

func (c *Config) setRotationPolicy(f *input.Form) {
	def := Defaults()
	input.Set(f, "rotate_after", &c.RotateAfter, def.RotateAfter, input.Seconds)
	input.Set(f, "remind_before", &c.RemindBefore, def.RemindBefore, input.Seconds)
	if c.RemindBefore == 0 {
		f.Invalidf("remind_before must be more than 0, or the secret would expire unannounced")
	}
}

func (c *Config) secretPeriod() input.Period {
	return cmp.Or(c.SecretPeriod, input.Period{Seconds: c.SecretTTL})
}

// setSecretTTL counts p from SecretCreatedAt.
func (c *Config) setSecretTTL(p input.Period) {
	expiry := p.From(c.SecretCreatedAt)
	c.SecretTTL = seconds(expiry.Sub(c.SecretCreatedAt))
	c.SecretPeriod = input.Period{}
	if p.Months > 0 {
		c.SecretPeriod = p
	}
}
