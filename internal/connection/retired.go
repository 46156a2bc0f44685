package connection

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
)

// maxRetired is how many earlier secrets a connection remembers.
const maxRetired = 5

// retired is a secret that has been replaced: enough to know it again, and not
// enough to get it back.
type retired struct {
	Salt      string    `json:"salt"`
	Hash      []byte    `json:"hash"` // HMAC-SHA256, keyed with Salt
	CreatedAt time.Time `json:"created_at"`
	ExpiresAt time.Time `json:"expires_at,omitzero"`
	TTL       Seconds   `json:"ttl,omitempty"` // if the expiry was given as secret_ttl
	RetiredAt time.Time `json:"retired_at"`
}

func (r retired) is(secret string) bool { return hmac.Equal(r.Hash, saltedHash(r.Salt, secret)) }

func saltedHash(salt, secret string) []byte {
	mac := hmac.New(sha256.New, []byte(salt))
	mac.Write([]byte(secret))
	return mac.Sum(nil)
}

// findRetired returns nil for a secret that c does not remember.
func (c *Config) findRetired(secret string) *retired {
	for _, r := range c.Retired {
		if r.is(secret) {
			return &r
		}
	}
	return nil
}

// startSecret starts the clock for a secret that c did not have before.
func (c *Config) startSecret(now time.Time) {
	c.SecretWrittenAt = now
	c.SecretCreatedAt = now
	c.SecretExpiresAt = time.Time{}
	c.setSecretTTL(input.Period{})
}

// retire remembers old's secret, which c's has replaced.
func (c *Config) retire(old *Config, now time.Time) {
	salt := rand.Text()
	c.Retired = []retired{{
		Salt:      salt,
		Hash:      saltedHash(salt, old.ClientSecret),
		CreatedAt: old.SecretCreatedAt,
		ExpiresAt: old.Secret().ExpiresAt,
		TTL:       old.SecretTTL,
		RetiredAt: now,
	}}
	for _, r := range old.Retired {
		if r.is(c.ClientSecret) {
			c.keepDatesOf(r)
		} else if len(c.Retired) < maxRetired {
			c.Retired = append(c.Retired, r)
		}
	}
}

// keepDatesOf is for a secret that has come back. Its writer can make its dates
// earlier, and not later.
func (c *Config) keepDatesOf(r retired) {
	if r.CreatedAt.Before(c.SecretCreatedAt) {
		c.SecretCreatedAt = r.CreatedAt
		c.setSecretTTL(c.secretPeriod())
	}
	if r.ExpiresAt.IsZero() {
		return
	}
	given := c.Secret().ExpiresAt
	if given.IsZero() || given.After(r.ExpiresAt) {
		c.SecretExpiresAt = r.ExpiresAt
		c.setSecretTTL(input.Period{})
	}
}
