package auditreport

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditlog"
)

func (all entries) tokens(caller string) []Token {
	return all.collect(Query{WantsTokens: true, Callers: []string{caller}}).Tokens()
}

func describe(tokens []Token) (lines []string) {
	for _, t := range tokens {
		line := fmt.Sprintf("%s %s %s orphan=%s accessors=%d reads=%d", t.text(), t.Type, t.Origin, t.Orphan, len(t.Accessors), t.Reads)
		if t.Creator != nil {
			line += " by " + t.Creator.text()
		}
		lines = append(lines, line)
	}
	return lines
}

func TestTokens_ListsACallersTokensAndAllThatTheyCreated(t *testing.T) {
	onEachServer(t, func(t *testing.T, server string, log entries) {
		want := []string{
			"approle:billing service login orphan=yes accessors=1 reads=10",
			"approle:billing service login orphan=yes accessors=1 reads=1",
			"token-terraform service created orphan=no accessors=1 reads=2 by approle:billing",
			"token-spare service created orphan=yes accessors=1 reads=0 by token-terraform",
			"token-batch batch created orphan=yes accessors=0 reads=1 by approle:billing",
			"token-by-role batch created orphan=unknown accessors=0 reads=0 by approle:billing",
			"token-wrapped batch created orphan=no accessors=0 reads=1 by approle:billing",
			" service created orphan=no accessors=1 reads=0 by approle:billing",
		}
		assert.ElementsMatch(t, want, describe(log.tokens("billing")))
		assert.Equal(t, want[2:4], describe(log.tokens(log.first(hasPath("avinode/creds/test"))[0].Auth.Accessor)))

		for i := range want {
			want[i] = strings.Replace(want[i], "accessors=1", "accessors=3", 1)
		}
		assert.ElementsMatch(t, want, describe(load(t, server+"/*/*").tokens("billing")), "from three devices")
	})
}

func TestTokens_FollowsAnAccessorIntoAnotherDevicesLog(t *testing.T) {
	onEachServer(t, func(t *testing.T, server string, log entries) {
		for _, device := range []string{"second", "raw"} {
			login := load(t, server+"/*/"+device).first(hasPath("auth/approle/login"))
			tokens := slices.Concat(login, log).tokens(login[1].Response.Auth.Accessor)
			require.Len(t, tokens, 7, device)
			assert.Equal(t, "approle:billing service login orphan=yes accessors=2 reads=10", describe(tokens)[0], device)
		}
	})
}

func TestTokens_GivesTheExpiryOfABatchTokenOnly(t *testing.T) {
	onEachServer(t, func(t *testing.T, _ string, log entries) {
		batch := log.tokens("token-batch")[0]
		assert.WithinDuration(t, batch.Issued.Add(48*time.Hour), *batch.Expires, time.Second)
		assert.Equal(t, []string{"application", "default"}, batch.Policies)
		assert.Equal(t, []string{"avinode/prod"}, batch.Connections)
		assert.Nil(t, log.tokens("token-spare")[0].Expires)
	})
}

func TestTokens_WhatTheLogsDoNotShowIsUnknown(t *testing.T) {
	onEachServer(t, func(t *testing.T, _ string, log entries) {
		reads := log.where(hasPath("avinode/creds/prod"))
		batch := reads.tokens("token-batch")
		require.Equal(t, []string{"token-batch batch unknown orphan=unknown accessors=0 reads=1"}, describe(batch))
		assert.Equal(t, Unknown, batch[0].Namespace)
		assert.WithinDuration(t, *log.tokens("token-batch")[0].Expires, *batch[0].Expires, time.Second)
		undated := reads.changed(func(e *auditlog.Entry) { e.Auth.IssueTime.Time = time.Time{} })
		assert.Nil(t, undated.tokens("token-batch")[0].Expires)

		for body, orphan := range map[string]string{
			`{"no_parent":"hmac-sha256:1"}`: Unknown, `{"No_Parent":true}`: yes, `{"no_parent":false}`: no, `{"ttl":1}`: no, ``: Unknown, `null`: Unknown,
		} {
			creation := log.first(hasPath("auth/token/create")).changed(func(e *auditlog.Entry) { e.Request.Data.RawMessage = []byte(body) })
			assert.Equal(t, orphan, creation.tokens("token-terraform")[0].Orphan, body)
		}
	})
}

func TestTokens_ALoginIsKnownByItsPathAndNotByItsName(t *testing.T) {
	log := load(t, "openbao/*/audit")
	login := log.first(hasPath("auth/approle/login")).changed(func(e *auditlog.Entry) {
		e.Request.Path = "auth/token-ci/login"
		e.Response.Auth.DisplayName = "token-ci"
	})
	assert.Equal(t, Login, login.tokens("token-ci")[0].Origin)
	assert.Equal(t, "root", login.tokens("token-ci")[0].Namespace)
	assert.Equal(t, "eu/", log.tokens("token-european")[0].Namespace)
}

func TestTokens_ACreationThatFailedGivesNone(t *testing.T) {
	creation := load(t, "vault/*/audit").first(hasPath("auth/token/create"))
	require.Len(t, creation.tokens("token-terraform"), 1)
	failed := creation.changed(func(e *auditlog.Entry) { e.Error = "internal error" })
	assert.Empty(t, failed.tokens("token-terraform"))
	refused := creation.changed(func(e *auditlog.Entry) { e.Response.Data.RawMessage = []byte(`{"error":"hmac-sha256:1"}`) })
	assert.Empty(t, refused.tokens("token-terraform"))
}

func TestTokens_CountsTheCreatorsThatOrderTokensOfOneSecond(t *testing.T) {
	log := load(t, "vault/*/audit")
	assert.Equal(t, 0, log.tokens("billing")[0].ancestors)
	assert.Equal(t, 2, log.tokens("token-spare")[0].ancestors)
}

func TestTokens_OnlyAnAuthMethodGivesALogin(t *testing.T) {
	login := load(t, "vault/*/audit").first(hasPath("auth/approle/login"))
	for _, path := range []string{"auth/token/renew-self", "sys/leases/renew"} {
		renewal := login.changed(func(e *auditlog.Entry) { e.Request.Path = path })
		assert.Empty(t, renewal.tokens("billing"), path)
	}
}

func TestTokens_HasEachPolicyThatATokenHasHad(t *testing.T) {
	read := load(t, "vault/*/audit").first(showsID)
	inAGroup := read.changed(func(e *auditlog.Entry) { e.Auth.Policies = []string{"default", "of-a-group"} })
	assert.Equal(t, []string{"application", "default", "of-a-group"}, slices.Concat(read, inAGroup).tokens("billing")[0].Policies)
}

func TestTokens_AWrappedLoginIsKnownByItsAccessor(t *testing.T) {
	log := load(t, "vault/*/audit")
	login := log.first(hasPath("auth/approle/login"))
	accessor := login[1].Response.Auth.Accessor
	wrapped := login.changed(func(e *auditlog.Entry) {
		e.Response.Auth = auditlog.Auth{}
		e.Response.WrapInfo = log.first(isWrapped)[1].Response.WrapInfo
		e.Response.WrapInfo.WrappedAccessor = accessor
	})
	read := log.first(func(e *auditlog.Entry) bool { return showsID(e) && e.Auth.Accessor == accessor })
	tokens := slices.Concat(wrapped, read).tokens("billing")
	require.Equal(t, []string{"approle:billing service login orphan=yes accessors=1 reads=1"}, describe(tokens))
	assert.Equal(t, new(shown(read[1].Time)), tokens[0].LastRead)
}

func TestTokens_AnUnwrapCountsAsARead(t *testing.T) {
	onEachServer(t, func(t *testing.T, server string, _ entries) {
		wrappedOnly := load(t, server+"/*/*").where(func(e *auditlog.Entry) bool { return isWrapped(e) || isUnwrap(e) })
		courier := wrappedOnly.tokens("jobs")
		require.Equal(t, []string{"approle:jobs batch unknown orphan=unknown accessors=0 reads=1"}, describe(courier))
		assert.Equal(t, []string{"avinode/prod"}, courier[0].Connections)
	})
}

func TestTokens_ALoginWithMFAEndsAtItsValidation(t *testing.T) {
	login := load(t, "vault/*/audit").first(hasPath("auth/approle/login")).changed(func(e *auditlog.Entry) {
		e.Request.Path = "sys/mfa/validate"
	})
	assert.Equal(t, []string{"approle:billing service login orphan=yes accessors=1 reads=0"}, describe(login.tokens("billing")))
}

func TestTokens_HasThePoliciesOfOtherNamespaces(t *testing.T) {
	read := load(t, "vault/*/audit").first(showsID).changed(func(e *auditlog.Entry) {
		require.NoError(t, e.Auth.External.UnmarshalJSON([]byte(`{"5ecOx":["b","a"]}`)))
	})
	assert.Equal(t, []string{"5ecOx/a", "5ecOx/b", "application", "default"}, read.tokens("billing")[0].Policies)
}
