package connection

import (
	"cmp"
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
// Avinode rejects them, they are the writer's own bad input. old can be nil.
func (v *version) verifyError(failure *tokencache.Failure, old *Config) error {
	explanation := v.explainWithReport(failure)
	if hint := v.retiredHint(failure, old); hint != "" {
		explanation = withRemedy(failure, withHint(hint, v.Remedy(failure))).Error()
	}
	message := "nothing was changed: " + explanation
	if failure.Class == tokencache.Rejected {
		return input.ValidationError(message)
	}
	return &tokencache.Failure{Class: failure.Class, Err: errors.New(message)}
}

// retiredHint is empty unless Avinode has refused a secret that old has retired.
func (v *version) retiredHint(failure *tokencache.Failure, old *Config) string {
	e, wasSent := errors.AsType[*avinode.Error](failure)
	if old == nil || !wasSent || e.Kind != avinode.InvalidClient {
		return ""
	}
	retired := old.findRetired(v.Config.ClientSecret)
	if retired == nil {
		return ""
	}
	return "this client_secret was retired at " + mount.Timestamp(retired.RetiredAt) +
		", so if Terraform or a reconciler wrote it, give that the current secret and API token"
}

// explainWithReport adds the report for Avinode's support, if there was an answer
// to ask them about. A failed write leaves nothing in last_error, and a new
// connection has no status at all.
func (v *version) explainWithReport(failure *tokencache.Failure) string {
	e, wasSent := errors.AsType[*avinode.Error](failure)
	if !wasSent || e.Status == 0 || e.Kind == avinode.RateLimited || e.Kind == avinode.InvalidClient {
		return v.Explain(failure)
	}
	return e.AppendReport(v.Explain(failure))
}

// explained adds a Failure's remedy and retry time to its text. Other errors stay as
// they are.
func (v *version) explained(err error) error {
	failure, ok := errors.AsType[*tokencache.Failure](err)
	if !ok {
		return err
	}
	return withRemedy(failure, v.Remedy(failure))
}

// Explain gives a failure's cause, remedy and retry time in one line.
func (v *version) Explain(failure *tokencache.Failure) string {
	return withRemedy(failure, v.Remedy(failure)).Error()
}

// withRemedy is failure with a remedy and its retry time added to its text.
func withRemedy(failure *tokencache.Failure, remedy string) error {
	text := failure.Error() + "; " + remedy + retryIn(failure.RetryAfter)
	return &tokencache.Failure{Class: failure.Class, Err: errors.New(text)}
}

// retryIn ends a message, and is empty if there is no delay.
func retryIn(delay time.Duration) string {
	if delay <= 0 {
		return ""
	}
	return fmt.Sprintf("; retry in %ds", secondsUp(delay))
}

// Remedy says what to do about a failed request.
func (v *version) Remedy(err error) string {
	if e, ok := errors.AsType[*avinode.Error](err); ok {
		return withHint(v.credentialsHint(e), v.specificRemedy(e))
	}
	switch {
	case errors.Is(err, tokencache.ErrTokenTooShort):
		return "ask for a lower min_ttl, or raise token_ttl"
	case errors.Is(err, tokencache.ErrTooSoon):
		return "the token will be replaced in a moment, with no further call"
	case errors.Is(err, tokencache.ErrEveryTokenRejected):
		return "a new token will not help; check the application's API token (api_token) and its clock"
	case errors.Is(err, tokencache.ErrStillRejected):
		return "see why with: " + v.checkCommand()
	case errors.Is(err, tokencache.ErrEarlierRejected):
		return "try them with: " + v.checkCommand()
	}
	return "try again later"
}

// credentialsHint says what is plainly wrong with the credentials, if e is their rejection.
func (v *version) credentialsHint(e *avinode.Error) string {
	if e.Kind != avinode.InvalidClient {
		return ""
	}
	cfg := v.Config
	return cmp.Or(
		input.QuotesHint("client_secret", cfg.ClientSecret),
		input.PlaceholderHint("client_secret", cfg.ClientSecret),
		input.QuotesHint("client_id", cfg.ClientID),
		input.QuotesHint("jwt_audience", cfg.inUse().JWTAudience),
	)
}

func withHint(hint, remedy string) string {
	if hint == "" {
		return remedy
	}
	return hint + "; otherwise " + remedy
}

func (v *version) checkCommand() string {
	return reminder.Command("write -f", v.manager.mount.Path(), "check/"+v.Name)
}

// specificRemedy improves on e's general remedy with what we know of the connection.
func (v *version) specificRemedy(e *avinode.Error) string {
	now := v.manager.mount.Now()
	secret := v.Config.Secret()
	skew := v.stats.skew.Load()
	switch {
	case e.Kind == avinode.InvalidClient && secret.HasExpired(now):
		expiry := mount.Timestamp(secret.ExpiresAt)
		command := reminder.RotateCommand(v.manager.mount.Path(), v.Name)
		howToRotate := reminder.HowToRotate(v.Config.site())
		return fmt.Sprintf("the client secret expired at %s; %s %s", expiry, howToRotate, command)
	case v.skewExplains(e, skew):
		return skewRemedy(*skew) + "; if that does not help, " + e.Remedy()
	case v.Config.Environment == sandbox && inSandboxRebuild(e, now):
		return e.Remedy() + "; " + sandboxRebuild + " and make a new secret if access has gone"
	}
	return e.Remedy()
}

// skewExplains reports whether the clocks could be why an assertion was rejected.
// e and skew can be nil.
func (v *version) skewExplains(e *avinode.Error, skew *time.Duration) bool {
	if e == nil || skew == nil {
		return false
	}
	assertionRejected := e.Kind == avinode.InvalidClient && v.Config.Method == avinode.JWT
	return assertionRejected && avinode.SkewInvalidatesAssertion(*skew)
}

func skewRemedy(skew time.Duration) string {
	side := "behind"
	if skew < 0 {
		side = "ahead of"
	}
	const remedy = "the Vault server's clock is %s %s Avinode's, which is enough to be refused; synchronise it with NTP"
	return fmt.Sprintf(remedy, skew.Abs().Round(time.Second), side)
}

const sandboxRebuild = "the sandbox is rebuilt on Mondays, usually 06:00 to 08:00 UTC, so wait until then"

// inSandboxRebuild reports whether the weekly rebuild could explain e: an
// outage while it runs, or lost access for the rest of that day.
func inSandboxRebuild(e *avinode.Error, now time.Time) bool {
	now = now.UTC()
	if now.Weekday() != time.Monday || now.Hour() < 6 {
		return false
	}
	return now.Hour() < 8 || e.Kind.Rejected()
}
