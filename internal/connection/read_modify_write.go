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
// A read includes computed fields, such as a min_ttl that follows token_ttl. When
// those come back unchanged they are ignored, so that they stay computed. In any
// other write, each field means what it says.

// retryWindow is how long a repeat of a write counts as a retry of it. Only min_ttl is
// read differently afterwards.
const retryWindow = 5 * time.Minute

// alwaysRead are the fields that have a value in every read.
var alwaysRead = []string{
	"client_id", "auth_method", "environment", "base_url", "token_ttl", "min_ttl", "lease",
	"jwt_algorithm", "secret_created_at", "rotate_after", "remind_before",
}

// readModifyWrite is a write that came from a read. A connection remembers the one
// that last changed it, so that the same body ignores the same fields when it comes again.
type readModifyWrite struct {
	Digest  string    `json:"digest"`
	At      time.Time `json:"at,omitzero"`
	Ignored []string  `json:"echoes"`
}

// asReadModifyWrite returns the zero value unless f came from a read of c, which
// is nil for a new connection.
func (c *Config) asReadModifyWrite(f *input.Form, now time.Time) readModifyWrite {
	if c == nil || !cameFromRead(f) {
		return readModifyWrite{}
	}
	rmw := c.LastReadModifyWrite
	if digest := digestOf(f); digest != rmw.Digest {
		rmw = readModifyWrite{Digest: digest, At: now.UTC(), Ignored: c.unchangedComputedFields(f)}
	}
	isLaterRun := now.Sub(rmw.At).Abs() > retryWindow
	if isLaterRun && c.asksForOtherMinTTL(f) {
		rmw.Ignored = without(rmw.Ignored, "min_ttl")
	}
	if c.wouldLoseLifetime(f) {
		rmw.Ignored = without(rmw.Ignored, "secret_ttl")
	}
	return rmw
}

// wouldLoseLifetime reports whether f gives a secret with a secret_ttl and no
// secret_expires_at, and that secret would lose its lifetime if secret_ttl were ignored.
func (c *Config) wouldLoseLifetime(f *input.Form) bool {
	secret := f.Values["client_secret"]
	if secret == "" || f.Has("secret_expires_at") || f.Values["secret_ttl"] == "0" {
		return false
	}
	// A retired secret gets its expiry back, which no lifetime but its own may replace.
	if r := c.findRetired(secret); r != nil && !r.ExpiresAt.IsZero() {
		return f.Values["secret_ttl"] == fmt.Sprint(r.TTL)
	}
	return secret != c.ClientSecret || c.Secret().ExpiresAt.IsZero()
}

// asksForOtherMinTTL reports whether f has a valid min_ttl that is not c's. A value from
// a saved read cannot be told from one that a tool was set up to write, and that tool
// must get what it asks for.
func (c *Config) asksForOtherMinTTL(f *input.Form) bool {
	minTTL, err := input.Seconds(f.Values["min_ttl"])
	return err == nil && minTTL != c.EffectiveMinTTL() && minTTL <= c.minTTLLimit()
}

func without(fields []string, unwanted string) []string {
	return slices.DeleteFunc(slices.Clone(fields), func(field string) bool { return field == unwanted })
}

func cameFromRead(f *input.Form) bool {
	if hasReadOnlyField(f) {
		return true
	}
	// Some tools leave out the fields that cannot be written.
	for _, field := range alwaysRead {
		if f.Values[field] == "" {
			return false
		}
	}
	return f.Has("secret_expires_at") && f.Has("secret_ttl")
}

func hasReadOnlyField(f *input.Form) bool { return f.Has("rotate_by") || f.Has("api_token_set") }

// unchangedComputedFields names the computed fields that f gives as they were read.
func (c *Config) unchangedComputedFields(f *input.Form) []string {
	current := c.computedFields()
	beforeRotation := c.retiredDateFields(f.Values["secret_created_at"])
	var unchanged []string
	for _, field := range slices.Sorted(maps.Keys(current)) {
		if repeats(f, field, current) || repeats(f, field, beforeRotation) {
			unchanged = append(unchanged, field)
		}
	}
	return without(unchanged, chosenFormOfExpiry(f))
}

// chosenFormOfExpiry names the form of the expiry that f gives beside an empty one, if
// f may be a fixed body that names every field. Were it ignored, the empty form would
// remove the expiry that the same body had set.
func chosenFormOfExpiry(f *input.Form) string {
	date := f.Values["secret_expires_at"]
	ttl := f.Values["secret_ttl"]
	switch {
	case hasReadOnlyField(f):
		return ""
	case date != "" && ttl == "":
		return "secret_expires_at"
	case date == "" && ttl != "" && ttl != "0":
		return "secret_ttl"
	}
	return ""
}

// repeats reports whether f gives field the value that it has in read.
func repeats(f *input.Form, field string, read map[string]string) bool {
	value, wasRead := read[field]
	return wasRead && f.Has(field) && f.Values[field] == value
}

// computedFields is what a read of c gives for the fields that can follow from others.
func (c *Config) computedFields() map[string]string {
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

// retiredDateFields returns the dates of the retired secret that was made at
// createdAt, as a read from before its rotation gave them. It is nil if there is none.
func (c *Config) retiredDateFields(createdAt string) map[string]string {
	if createdAt == mount.Timestamp(c.SecretCreatedAt) {
		return nil
	}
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

// digestOf covers f's secrets too. It is stored only beside those same secrets.
func digestOf(f *input.Form) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", f.Values))
	return hex.EncodeToString(sum[:16])
}

// ignoredFieldsWarning names the ignored fields that now have another value than
// f gave, because they followed one of its changes.
func ignoredFieldsWarning(cfg *Config, f *input.Form, ignored []string) string {
	now := cfg.computedFields()
	var moved []string
	for _, field := range ignored {
		if now[field] != f.Values[field] {
			moved = append(moved, fmt.Sprintf("%s=%q", field, now[field]))
		}
	}
	if len(moved) == 0 {
		return ""
	}
	return "This write came from a read, so the computed values that it repeats were not set. " +
		"The connection has " + strings.Join(moved, ", ") + ". To set one of them, write it by itself."
}
