package connection

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/mount"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/reminder"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/transport"
)

// inputWarnings are about what the writer of f may not have meant. old is nil
// for a new connection.
func (v *version) inputWarnings(old *Config, f *input.Form, ignored []string) []string {
	applied := f.Without(ignored...)
	warnings := []string{
		ignoredFieldsWarning(v.Config, f, ignored),
		v.noExpiryWarning(old, applied),
		oldDatesWarning(old, v.Config, applied),
		laterDeadlineWarning(old, v.Config),
		retiredSecretWarning(old, v.Config),
		clearedAPITokenWarning(old, v.Config),
		transport.RootsWarning(f.Values["ca_cert"]),
		rotateByWarning(old, f),
		tokenTTLWarning(v.Config, f),
		unitWarning(f, "secret_ttl"),
		unitWarning(f, "rotate_after"),
		unitWarning(f, "remind_before"),
	}
	return slices.DeleteFunc(warnings, func(w string) bool { return w == "" })
}

func (v *version) noExpiryWarning(old *Config, f *input.Form) string {
	isNewSecret := old == nil || old.ClientSecret != v.Config.ClientSecret
	concernsExpiry := isNewSecret || f.Has("secret_expires_at") || f.Has("secret_ttl")
	if !concernsExpiry || !v.Config.Secret().ExpiresAt.IsZero() {
		return ""
	}
	command := reminder.Command("write", v.manager.mount.Path(), "config/"+v.Name)
	return "The secret has no expiry on record, so none can be announced. Record it with: " +
		command + " secret_expires_at=YYYY-MM-DD"
}

// oldDatesWarning catches a tool whose secret was changed and whose dates were not. The
// old date can come with the new secret, or in any later write.
func oldDatesWarning(old, cfg *Config, f *input.Form) string {
	if len(cfg.Retired) == 0 {
		return ""
	}
	warning := "%s is the same as the old secret's. Give the new secret's own date."
	if old.ClientSecret != cfg.ClientSecret {
		warning = "client_secret is new, but " + warning
	}
	last := cfg.Retired[0]
	if f.Values["secret_created_at"] != "" && cfg.SecretCreatedAt.Equal(last.CreatedAt) {
		return fmt.Sprintf(warning, "secret_created_at")
	}
	if f.Values["secret_expires_at"] != "" && cfg.Secret().ExpiresAt.Equal(last.ExpiresAt) {
		return fmt.Sprintf(warning, "secret_expires_at")
	}
	return ""
}

// laterDeadlineWarning catches a tool that counts a date from the time of each run.
func laterDeadlineWarning(old, cfg *Config) string {
	if old == nil || old.ClientSecret != cfg.ClientSecret {
		return ""
	}
	const warning = "The deadline moved later, and client_secret did not change: %s was %s and is now %s. " +
		"If a tool counts this date from the time of each run, the reminders that follow from it are put off each time. " +
		"Give it a fixed date."
	before := old.Secret()
	after := cfg.Secret()
	if !before.ExpiresAt.IsZero() && after.ExpiresAt.After(before.ExpiresAt) {
		return fmt.Sprintf(warning, "secret_expires_at", mount.Timestamp(before.ExpiresAt), mount.Timestamp(after.ExpiresAt))
	}
	if before.RotateAfter != 0 && after.CreatedAt.After(before.CreatedAt) && after.RotateBy().After(before.RotateBy()) {
		return fmt.Sprintf(warning, "rotate_by", mount.Timestamp(before.RotateBy()), mount.Timestamp(after.RotateBy()))
	}
	return ""
}

func retiredSecretWarning(old, cfg *Config) string {
	if old == nil {
		return ""
	}
	r := old.findRetired(cfg.ClientSecret)
	if r == nil {
		return ""
	}
	return "This client_secret was rotated out at " + mount.Timestamp(r.RetiredAt) +
		", and keeps its age and expiry. If Terraform or a reconciler wrote it, give that the current secret."
}

func clearedAPITokenWarning(old, cfg *Config) string {
	if old == nil || old.APIToken == "" || cfg.APIToken != "" {
		return ""
	}
	return "api_token was empty, so the stored one is gone and creds/ returns none. " +
		"If that came from an empty file, write it again."
}

func rotateByWarning(old *Config, f *input.Form) string {
	given := f.Values["rotate_by"]
	isAsRead := old != nil && given == mount.Timestamp(old.Secret().RotateBy())
	if given == "" || isAsRead {
		return ""
	}
	return "rotate_by was ignored: it follows from secret_expires_at and rotate_after."
}

func tokenTTLWarning(cfg *Config, f *input.Form) string {
	hint := minutesHint(f)
	if hint == "" {
		return ""
	}
	return fmt.Sprintf("token_ttl is %s%s.", duration(cfg.TokenTTL), hint)
}

// A period under 2,000 seconds, or under 100 minutes, probably has the wrong unit.
var (
	fewSeconds = regexp.MustCompile(`^([1-9]\d{0,2}|1\d{3})$`)
	fewMinutes = regexp.MustCompile(`^[1-9]\d?m$`)
)

func unitWarning(f *input.Form, field string) string {
	given := f.Values[field]
	switch {
	case fewSeconds.MatchString(given):
		return fmt.Sprintf("%s=%s was read as %[2]s seconds. For days, write %[2]sd.", field, given)
	case fewMinutes.MatchString(given):
		number := strings.TrimSuffix(given, "m")
		return fmt.Sprintf(`%s=%sm was read as %[2]s minutes. For months, write "%[2]s months".`, field, number)
	}
	return ""
}

// minutesHint catches a token_ttl written as Avinode's expiresInMinutes.
func minutesHint(f *input.Form) string {
	s := f.Values["token_ttl"]
	if n, err := strconv.Atoi(s); err != nil || n < 1 || n > 120 {
		return ""
	}
	return "; Vault reads " + s + " as " + s + " seconds, so for minutes write " + s + "m"
}
