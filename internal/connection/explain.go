package connection

import (
	"errors"
	"fmt"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinode"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/mount"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/reminder"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/tokencache"
)

// verifyError is what a writer gets when new credentials bring no token. If
// Avinode refuses them, they are the writer's own bad input.
func (v *version) verifyError(failure *tokencache.Failure) error {
	message := "nothing was changed: " + v.Explain(failure)
	if failure.Class == tokencache.Rejected {
		return input.Refusal(message)
	}
	return &tokencache.Failure{Class: failure.Class, Err: errors.New(message)}
}

// Explain gives a failure's cause, remedy and wait in one line.
func (v *version) Explain(failure *tokencache.Failure) string {
	text := failure.Error() + "; " + v.Remedy(failure)
	if failure.RetryAfter > 0 {
		text += fmt.Sprintf("; retry in %ds", secondsUp(failure.RetryAfter))
	}
	return text
}

// Remedy narrows the general remedy for err with what we know of the connection.
func (v *version) Remedy(err error) string {
	e, ok := errors.AsType[*avinode.Error](err)
	switch {
	case errors.Is(err, tokencache.ErrShortGrant):
		return "ask for a lower min_ttl, or raise token_ttl"
	case errors.Is(err, tokencache.ErrTooSoon):
		return "give the token_id that Avinode refused, so that one revoked token causes one replacement"
	case errors.Is(err, tokencache.ErrEachRefused):
		return "a new token will not help; check the application's API token (api_token) and its clock"
	case errors.Is(err, tokencache.ErrStillRefused):
		return "see why with: " + reminder.Command("write -f", v.manager.mount.Path(), "check/"+v.Name)
	case !ok:
		return "try again later"
	}

	cfg := v.Config
	skew := v.stats.skew.Load()
	now := v.manager.mount.Now()
	expiry := cfg.Secret().ExpiresAt
	switch {
	case e.Kind == avinode.InvalidClient && !expiry.IsZero() && !now.Before(expiry):
		return fmt.Sprintf("the client secret expired at %s; %s %s", mount.Timestamp(expiry), reminder.HowToRotate, reminder.RotateCommand(v.manager.mount.Path(), v.Name))
	case skew != nil && skew.Abs() >= avinode.MaxSkew && (e.Kind == avinode.BadTimestamp || e.Kind == avinode.APITokenRefused):
		return skewRemedy(*skew)
	case skew != nil && v.skewExplains(err):
		return skewRemedy(*skew) + "; if that does not help, " + e.Remedy()
	case cfg.Environment == sandbox && inSandboxRebuild(e, now):
		return e.Remedy() + "; the sandbox is rebuilt on Mondays, usually 06:00 to 08:00 UTC, so wait until then and make a new secret if access has gone"
	}
	return e.Remedy()
}

// skewExplains reports whether the clocks could be why an assertion was refused.
func (v *version) skewExplains(err error) bool {
	e, ok := errors.AsType[*avinode.Error](err)
	skew := v.stats.skew.Load()
	return ok && e.Kind == avinode.InvalidClient && v.Config.Method == avinode.JWT && skew != nil && avinode.SkewSpoilsAssertion(*skew)
}

func skewRemedy(skew time.Duration) string {
	side := "behind"
	if skew < 0 {
		side = "ahead of"
	}
	return fmt.Sprintf("the Vault server's clock is %s %s Avinode's, which is enough to be refused; synchronise it with NTP", skew.Abs().Round(time.Second), side)
}

// inSandboxRebuild reports whether the weekly rebuild could explain e: an
// outage while it runs, or lost access for the rest of that day.
func inSandboxRebuild(e *avinode.Error, now time.Time) bool {
	now = now.UTC()
	lostAccess := e.Kind.Rejected() || e.Kind == avinode.APITokenRefused
	return now.Weekday() == time.Monday && now.Hour() >= 6 && (now.Hour() < 8 || lostAccess)
}
