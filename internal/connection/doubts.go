package connection

import (
	"fmt"
	"regexp"
	"strconv"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/mount"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/reminder"
)

// doubts are warnings about what the writer may not have meant. old is nil for
// a new connection.
func (v *version) doubts(old *Config, f *input.Form) (warnings []string) {
	cfg := v.Config
	warn := func(format string, args ...any) { warnings = append(warnings, fmt.Sprintf(format, args...)) }
	newSecret := old == nil || old.ClientSecret != cfg.ClientSecret
	if cfg.Secret().ExpiresAt.IsZero() && (newSecret || f.Has("secret_expires_at") || f.Has("secret_ttl")) {
		warn("The secret has no expiry on record, so none can be announced. Record it with: %s secret_expires_at=YYYY-MM-DD",
			reminder.Command("write", v.manager.mount.Path(), "config/"+v.Name))
	}
	if old != nil && newSecret {
		if r := old.findRetired(cfg.ClientSecret); r != nil {
			warn("This client_secret was rotated out at %s, and keeps its age and expiry. If Terraform or a reconciler wrote it, give that the current secret.", mount.Timestamp(r.RetiredAt))
		}
	}
	if old != nil && old.APIToken != "" && cfg.APIToken == "" {
		warn("api_token was empty, so the stored one is gone and creds/ returns none. If that came from an empty file, write it again.")
	}
	if given := f.Values["rotate_by"]; given != "" && (old == nil || given != mount.Timestamp(old.Secret().RotateBy())) {
		warn("rotate_by was ignored: it follows from secret_expires_at and rotate_after.")
	}
	if hint := minutesHint(f); hint != "" {
		warn("token_ttl is %s%s.", duration(cfg.TokenTTL), hint)
	}
	for _, field := range []string{"secret_ttl", "rotate_after", "remind_before"} {
		switch m := slip.FindStringSubmatch(f.Values[field]); {
		case m != nil && m[1] != "":
			warn("%s=%s was read as %[2]s seconds. For days, write %[2]sd.", field, m[1])
		case m != nil:
			warn(`%s=%sm was read as %[2]s minutes. For months, write "%[2]s months".`, field, m[2])
		}
	}
	return warnings
}

// slip matches a period so short that its unit is probably not the one meant:
// under 2,000 seconds, or under 100 minutes.
var slip = regexp.MustCompile(`^(?:([1-9]\d{0,2}|1\d{3})|([1-9]\d?)m)$`)

// minutesHint catches a token_ttl written as Avinode's expiresInMinutes.
func minutesHint(f *input.Form) string {
	s := f.Values["token_ttl"]
	if n, err := strconv.Atoi(s); err != nil || n < 1 || n > 120 {
		return ""
	}
	return "; Vault reads " + s + " as " + s + " seconds, so for minutes write " + s + "m"
}
