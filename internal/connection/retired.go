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
	RetiredAt time.Time `json:"retired_at"`
}

func saltedHash(salt, secret string) []byte {
	mac := hmac.New(sha256.New, []byte(salt))
	mac.Write([]byte(secret))
	return mac.Sum(nil)
}

// findRetired returns nil for a secret that c does not remember.
func (c *Config) findRetired(secret string) *retired {
	for i, r := range c.Retired {
		if hmac.Equal(r.Hash, saltedHash(r.Salt, secret)) {
			return &c.Retired[i]
		}
	}
	return nil
}

// replaceSecret starts the clock for c's secret, which takes the place of old's.
// A secret that comes back keeps its dates: f can make them earlier, not later.
func (c *Config) replaceSecret(old *Config, f *input.Form, now time.Time) {
	c.SecretWrittenAt = now
	c.SecretCreatedAt = now
	c.SecretExpiresAt = time.Time{}
	c.setSecretTTL(input.Period{})
	c.setSecretDates(f, now)
	if old == nil {
		return
	}
	salt := rand.Text()
	back := old.findRetired(c.ClientSecret)
	c.Retired = []retired{{salt, saltedHash(salt, old.ClientSecret), old.SecretCreatedAt, old.Secret().ExpiresAt, now}}
	for i, r := range old.Retired {
		if &old.Retired[i] != back && len(c.Retired) < maxRetired {
			c.Retired = append(c.Retired, r)
		}
	}
	if back == nil {
		return
	}
	if back.CreatedAt.Before(c.SecretCreatedAt) {
		c.SecretCreatedAt = back.CreatedAt
		c.setSecretTTL(c.secretPeriod())
	}
	if given := c.Secret().ExpiresAt; !back.ExpiresAt.IsZero() && (given.IsZero() || given.After(back.ExpiresAt)) {
		c.SecretExpiresAt = back.ExpiresAt
		c.setSecretTTL(input.Period{})
	}
}
