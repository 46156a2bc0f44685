package backend

import (
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinode"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/reminder"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/tokencache"
)

// maxSkew is how far Avinode lets a client's clock differ from its own.
const maxSkew = 5 * time.Minute

// statusError is an error with an HTTP status. The status is never 401 or 403,
// which clients take for a bad Vault token, nor 503, a sealed Vault.
type statusError struct {
	status  int
	message string
}

func (e *statusError) Error() string { return e.message }

func badRequest(format string, args ...any) error {
	return &statusError{http.StatusBadRequest, fmt.Sprintf(format, args...)}
}

// unknown is the error for a name that path would create.
func (b *backend) unknown(path string) *statusError {
	return &statusError{http.StatusBadRequest, fmt.Sprintf("does not exist (names are case-sensitive); create it at %s%s", *b.mount.Load(), path)}
}

func (b *backend) notFound(path string) error {
	return &statusError{http.StatusNotFound, b.unknown(path).message}
}

// tokenError is what a caller gets in place of a token.
func (b *backend) tokenError(conn *connection, err error) error {
	failure, ok := errors.AsType[*tokencache.Failure](err)
	if !ok {
		return err
	}
	return &statusError{failureStatus(failure), b.explain(conn, failure)}
}

// verifyError is what a writer gets when new credentials bring no token. If
// Avinode refuses them, they are the writer's own bad input.
func (b *backend) verifyError(conn *connection, failure *tokencache.Failure) error {
	status := failureStatus(failure)
	if failure.Class == tokencache.Rejected {
		status = http.StatusBadRequest
	}
	return &statusError{status, "nothing was changed: " + b.explain(conn, failure)}
}

func failureStatus(failure *tokencache.Failure) int {
	if failure.Class == tokencache.RateLimited {
		return http.StatusTooManyRequests
	}
	return http.StatusBadGateway
}

// explain gives a failure's cause, remedy and wait in one line.
func (b *backend) explain(conn *connection, failure *tokencache.Failure) string {
	text := failure.Error() + "; " + b.remedy(conn, failure)
	if failure.RetryAfter > 0 {
		text += fmt.Sprintf("; retry in %ds", seconds(failure.RetryAfter+time.Second-1))
	}
	return text
}

// remedy narrows the general remedy for err with what we know of the connection.
func (b *backend) remedy(conn *connection, err error) string {
	e, ok := errors.AsType[*avinode.Error](err)
	switch {
	case ok:
	case errors.Is(err, tokencache.ErrShortGrant):
		return "ask for a lower min_ttl, or raise token_ttl"
	case errors.Is(err, tokencache.ErrTooSoon):
		return "give token_id, so that one revoked token causes one replacement"
	default:
		return "try again later"
	}

	cfg, skew := conn.config, conn.stats.skew.Load()
	expiry := cfg.secret().ExpiresAt
	switch {
	case e.Kind == avinode.InvalidClient && !expiry.IsZero() && !b.now().Before(expiry):
		return fmt.Sprintf("the client secret expired at %s; %s %s", timestamp(expiry), reminder.HowToRotate, reminder.RotateCommand(*b.mount.Load(), conn.name))
	case skew != nil && skew.Abs() >= maxSkew && (e.Kind == avinode.APITokenRefused || e.Kind == avinode.InvalidClient && cfg.AuthMethod == avinode.JWT):
		return skewRemedy(*skew)
	case cfg.Environment == sandbox && inSandboxRebuild(e, b.now()):
		return e.Remedy() + "; the sandbox is rebuilt on Mondays, usually 06:00 to 08:00 UTC, so wait until then and make a new secret if access has gone"
	}
	return e.Remedy()
}

func skewRemedy(skew time.Duration) string {
	side := "behind"
	if skew < 0 {
		side = "ahead of"
	}
	return fmt.Sprintf("the Vault server's clock is %s %s Avinode's, which allows %s; synchronise it with NTP", skew.Abs().Round(time.Second), side, maxSkew)
}

// inSandboxRebuild reports whether the weekly rebuild could explain e: an
// outage while it runs, or lost access for the rest of that day.
func inSandboxRebuild(e *avinode.Error, now time.Time) bool {
	now = now.UTC()
	lostAccess := e.Kind.Rejected() || e.Kind == avinode.APITokenRefused
	return now.Weekday() == time.Monday && now.Hour() >= 6 && (now.Hour() < 8 || lostAccess)
}
