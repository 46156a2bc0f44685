package connection

import (
	"cmp"
	"strings"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinode"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/reminder"
)

const (
	sandbox    = "sandbox"
	production = "production"
)

const day = 24 * time.Hour

// Seconds is a duration as it is stored and as responses give it.
type Seconds = int64

func duration(s Seconds) time.Duration { return time.Duration(s) * time.Second }

func seconds(d time.Duration) Seconds { return Seconds(d / time.Second) }

func secondsUp(d time.Duration) Seconds { return seconds(d + time.Second - 1) }

// Config is a connection as it is stored. It is not changed once it is in use.
type Config struct {
	// Revision changes with the identity in use, and ties a stored token to it.
	Revision  string    `json:"revision"`
	CreatedAt time.Time `json:"created_at"`

	Description string `json:"description,omitempty"`

	identity
	APIToken string `json:"api_token,omitempty"`

	TokenTTL    Seconds  `json:"token_ttl"`
	MinTTL      *Seconds `json:"min_ttl,omitempty"` // nil to follow TokenTTL
	Lease       bool     `json:"lease"`
	MaxLeaseTTL Seconds  `json:"max_lease_ttl,omitempty"`

	SecretCreatedAt time.Time    `json:"secret_created_at"`
	SecretExpiresAt time.Time    `json:"secret_expires_at,omitzero"`
	SecretTTL       Seconds      `json:"secret_ttl,omitempty"`   // in place of SecretExpiresAt
	SecretPeriod    input.Period `json:"secret_period,omitzero"` // SecretTTL as given, if that has months
	RotateAfter     Seconds      `json:"rotate_after"`
	RemindBefore    Seconds      `json:"remind_before"`

	SecretWrittenAt time.Time       `json:"secret_written_at,omitzero"`
	DatesVersion    int             `json:"dates_version,omitempty"` // see reminder.Secret
	Retired         []retiredSecret `json:"retired,omitempty"`       // the latest first

	LastReadModifyWrite readModifyWrite `json:"last_write_back,omitzero"`
}

// identity is all the settings that a token can depend on.
type identity struct {
	destination
	avinode.Credentials
}

// inUse keeps only what goes into a token request. When that changes, the cached token
// is dropped.
func (i identity) inUse() identity {
	i.BaseURL = i.URL()
	i.Environment = ""
	if i.Method != avinode.JWT {
		i.JWTAlgorithm = ""
		i.JWTAudience = ""
	}
	return i
}

// destination is where the secrets are sent.
type destination struct {
	Environment string `json:"environment"`
	BaseURL     string `json:"base_url,omitempty"` // empty for the environment's own
	CACert      string `json:"ca_cert,omitempty"`
}

// Defaults is a connection with no field given.
func Defaults() Config {
	return Config{
		identity: identity{
			destination: destination{Environment: sandbox},
			Credentials: avinode.Credentials{JWTAlgorithm: "HS256"},
		},
		TokenTTL:     seconds(30 * time.Minute),
		Lease:        true,
		RotateAfter:  seconds(90 * day),
		RemindBefore: seconds(14 * day),
	}
}

// URL is the API root.
func (d destination) URL() string { return cmp.Or(d.BaseURL, environmentURL(d.Environment)) }

// site is the environment, or the host of a base_url that stands in its place.
func (d destination) site() string {
	if d.BaseURL == "" {
		return d.Environment
	}
	host, _, _ := strings.Cut(strings.TrimPrefix(d.BaseURL, "https://"), "/")
	return host
}

func environmentURL(environment string) string {
	if environment == production {
		return avinode.ProductionURL
	}
	return avinode.SandboxURL
}

// EffectiveMinTTL is MinTTL, or its default.
func (c *Config) EffectiveMinTTL() Seconds {
	if c.MinTTL == nil {
		return c.TokenTTL / 6
	}
	return *c.MinTTL
}

// Secret is the client secret's dates.
func (c *Config) Secret() reminder.Secret {
	s := reminder.Secret{
		CreatedAt:    c.SecretCreatedAt,
		ExpiresAt:    c.SecretExpiresAt,
		RotateAfter:  duration(c.RotateAfter),
		RemindBefore: duration(c.RemindBefore),
		DatesVersion: c.DatesVersion,
	}
	if c.SecretTTL != 0 {
		s.ExpiresAt = c.SecretCreatedAt.Add(duration(c.SecretTTL))
	}
	return s
}
