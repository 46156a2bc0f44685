package connection

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/mount"
)

// Tools such as Ansible read a connection, change a field and write it all back.
// What the read had only worked out then comes back as an echo, which must pin
// nothing. In any other write, each field means what it says.

// alwaysRead are the fields that have a value in every read.
var alwaysRead = []string{
	"client_id", "auth_method", "environment", "base_url", "token_ttl", "min_ttl", "lease",
	"jwt_algorithm", "secret_created_at", "rotate_after", "remind_before",
}

// writeBack is a read written back. A connection remembers one until its next
// change, so that sending it twice has the same echoes, and changes nothing more.
type writeBack struct {
	Digest string   `json:"digest"`
	Echoes []string `json:"echoes"`
}

func isWriteBack(f *input.Form) bool {
	for _, field := range alwaysRead {
		if !f.Has(field) {
			return false
		}
	}
	// Only a read has rotate_by, or the expiry in both its forms.
	hasBothExpiries := f.Has("secret_expires_at") && f.Has("secret_ttl")
	return f.Has("rotate_by") || hasBothExpiries
}

// findEchoes has no Echoes unless f is a read of c, written back.
func (c *Config) findEchoes(f *input.Form) writeBack {
	if c == nil || !isWriteBack(f) {
		return writeBack{}
	}
	found := writeBack{Digest: digestWithoutSecrets(f)}
	if found.Digest == c.LastWriteBack.Digest {
		return c.LastWriteBack
	}
	current := c.workedOut()
	stale := c.retiredDates(f.Values["secret_created_at"])
	for _, field := range slices.Sorted(maps.Keys(current)) {
		given := f.Values[field]
		staleValue, isStale := stale[field]
		if f.Has(field) && (given == current[field] || isStale && given == staleValue) {
			found.Echoes = append(found.Echoes, field)
		}
	}
	return found
}

// workedOut is what a read of c gives for the fields that can follow from others.
func (c *Config) workedOut() map[string]string {
	values := dateFields(c.SecretCreatedAt, c.Secret().ExpiresAt, c.SecretTTL)
	values["environment"] = c.Environment
	if c.BaseURL == "" {
		values["base_url"] = c.URL()
	}
	if c.MinTTL == nil {
		values["min_ttl"] = fmt.Sprint(c.EffectiveMinTTL())
	}
	return values
}

// retiredDates are the dates in a read from before a rotation, if createdAt is of one.
func (c *Config) retiredDates(createdAt string) map[string]string {
	for _, r := range c.Retired {
		if mount.Timestamp(r.CreatedAt) == createdAt {
			return dateFields(r.CreatedAt, r.ExpiresAt, r.TTL)
		}
	}
	return nil
}

func dateFields(createdAt, expiresAt time.Time, ttl Seconds) map[string]string {
	return map[string]string{
		"secret_created_at": mount.Timestamp(createdAt),
		"secret_expires_at": mount.Timestamp(expiresAt),
		"secret_ttl":        fmt.Sprint(ttl),
	}
}

func digestWithoutSecrets(f *input.Form) string {
	rest := f.Without("client_secret", "api_token")
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", rest.Values))
	return hex.EncodeToString(sum[:16])
}

// echoWarning names the echoes in f that cfg does not read as, since they
// followed another change.
func echoWarning(cfg *Config, f *input.Form, echoes []string) string {
	now := cfg.workedOut()
	var moved []string
	for _, field := range echoes {
		if now[field] != f.Values[field] {
			moved = append(moved, fmt.Sprintf("%s=%q", field, now[field]))
		}
	}
	if len(moved) == 0 {
		return ""
	}
	return "This is a read written back, so the values that the read had worked out were not pinned. " +
		"The connection has " +
		strings.Join(moved, ", ") + ". To set one of them, write it by itself."
}
