package connection

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinode"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/mount"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/tokencache"
)

func (v *version) cacheSettings() tokencache.Settings {
	cfg := v.Config
	return tokencache.Settings{
		TTL:         duration(cfg.TokenTTL),
		MinTTL:      duration(cfg.EffectiveMinTTL()),
		Client:      tokencache.Client{Server: cfg.URL(), ID: cfg.ClientID},
		Credentials: credentialsDigest(cfg.inUse().Credentials),
		Fetch:       v.fetch,
		Save:        v.save,
		OnResult:    v.emitResult,
	}
}

// credentialsDigest tells a cooldown which credentials have had their one attempt.
// Cooldowns store it, so the text that is hashed must stay as it is.
func credentialsDigest(c avinode.Credentials) tokencache.Digest {
	text := fmt.Sprintf("{%s %s %s %s %s}", c.ClientID, c.ClientSecret, c.Method, c.JWTAlgorithm, c.JWTAudience)
	return sha256.Sum256([]byte(text))
}

func (v *version) client(previousSecret string) *avinode.Client {
	cfg := v.Config
	return &avinode.Client{
		Credentials:    cfg.Credentials,
		BaseURL:        cfg.URL(),
		APIToken:       cfg.APIToken,
		Product:        v.manager.mount.Product,
		Transport:      v.manager.mount.Transport(cfg.CACert),
		MaxRetryAfter:  tokencache.MaxCooldown,
		MinLifetime:    tokencache.MinLifetime,
		PreviousSecret: previousSecret,
	}
}

// fetch makes a token request with the credentials in use, and counts it.
func (v *version) fetch(ctx context.Context, ttl time.Duration) (string, time.Duration, *tokencache.Failure) {
	token, lifetime, failure := v.request(ctx, ttl, "")
	if !wasAbandoned(ctx) {
		v.stats.countRequest(outcome(failure))
	}
	return token, lifetime, failure
}

// request makes a token request, and measures it.
func (v *version) request(
	ctx context.Context, ttl time.Duration, previousSecret string,
) (string, time.Duration, *tokencache.Failure) {
	start := time.Now()
	grant, err := v.client(previousSecret).Token(ctx, ttl)
	serverTime := grant.ServerTime
	var failure *tokencache.Failure
	if err != nil {
		serverTime = err.ServerTime
		failure = classify(err)
	}
	v.noteSkew(serverTime)
	if !wasAbandoned(ctx) {
		v.manager.hooks.ObserveLatency(outcome(failure), time.Since(start))
	}
	return grant.AccessToken, grant.Lifetime, failure
}

func wasAbandoned(ctx context.Context) bool { return errors.Is(ctx.Err(), context.Canceled) }

// noteSkew compares our clock with an answer's Date header, which is zero if it had none.
func (v *version) noteSkew(serverTime time.Time) {
	if serverTime.IsZero() {
		v.stats.skew.Store(nil)
		return
	}
	skew := serverTime.Sub(v.manager.mount.Now().Truncate(time.Second))
	v.stats.skew.Store(&skew)
}

func classify(err *avinode.Error) *tokencache.Failure {
	failure := &tokencache.Failure{RetryAfter: err.RetryAfter, ExpiresIn: err.ExpiresIn, Err: err}
	switch {
	case err.Kind == avinode.RateLimited:
		failure.Class = tokencache.RateLimited
	case err.Kind.Rejected():
		failure.Class = tokencache.Rejected
	case err.Kind == avinode.Malformed:
		failure.Class = tokencache.Malformed
	}
	return failure
}

// emitResult emits the event for a token request, and keeps a failure for last_error.
func (v *version) emitResult(token tokencache.Token, failure *tokencache.Failure) {
	if failure == nil {
		v.manager.hooks.Emit(TokenIssued, v.Name, "token issued",
			"token_id", token.ID(), "expires_at", mount.Timestamp(token.ExpiresAt))
		return
	}
	if e, ok := errors.AsType[*avinode.Error](failure); ok {
		v.stats.lastError.Store(e)
	}
	v.manager.hooks.Emit(TokenFailed, v.Name, "token request failed",
		"outcome", outcome(failure), "error", v.Explain(failure))
}

// outcome labels a token request with one of a fixed set of words.
func outcome(failure *tokencache.Failure) string {
	if failure == nil {
		return OutcomeOK
	}
	if e, ok := errors.AsType[*avinode.Error](failure); ok {
		return string(e.Kind)
	}
	if failure.Class == tokencache.RateLimited { // A cooldown held it back.
		return string(avinode.RateLimited)
	}
	return string(avinode.BadResponse)
}
