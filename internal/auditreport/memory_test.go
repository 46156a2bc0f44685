package auditreport

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditlog"
)

func TestCollector_KeepsNoReadThatNoRowCanDependOn(t *testing.T) {
	log := load(t, "vault/*/audit")
	read, status := log.first(showsID), log.first(hasPath("avinode/status/prod"))
	at := read[1].Time
	for name, tc := range map[string]struct {
		log   entries
		query Query
	}{
		"for changes":        {slices.Concat(read, log.first(isWrapped), log.where(isUnwrap)), Query{OnlyChanges: true}},
		"before the period":  {read, Query{Since: at.Add(11 * time.Minute)}},
		"after the period":   {read, Query{Until: at.Add(-11 * time.Minute)}},
		"another connection": {read, Query{Connections: []string{"test"}}},
		"another mount":      {read, Query{Mounts: []string{"charter"}}},
		"of status/":         {status, Query{}},
	} {
		t.Run(name, func(t *testing.T) {
			c := tc.log.collect(tc.query)
			assert.Empty(t, c.requests)
			assert.Empty(t, c.unwraps)
			assert.True(t, c.inLogs.hasServed)
		})
	}
	assert.Equal(t, log.changes(Query{}), log.changes(Query{OnlyChanges: true}))
}

func TestCollector_KeepsTheUsesOfAMountByTheHour(t *testing.T) {
	read := load(t, "vault/*/audit").first(showsID)
	var log entries
	for minute := range 60 {
		log = append(log, read.as("reader", at("10:00:00").Add(time.Duration(minute)*time.Minute))...)
	}
	assert.Len(t, log.collect(Query{}).mountUses, len(read.collect(Query{}).mountUses))
}

func TestCollector_KeepsAnAnswerThatComesJustAfterThePeriod(t *testing.T) {
	read := load(t, "vault/*/audit").first(showsID)
	read[0].Time = read[1].Time.Add(-time.Minute)
	assert.Empty(t, read.rows(Query{Until: read[1].Time.Add(-time.Second)}), "a read with no answer")
}

func TestCollector_KeepsWhatShowsATokensLifeOutsideThePeriod(t *testing.T) {
	read := load(t, "vault/*/audit").first(showsID)
	anHourBefore := read[:1].as("other", read[1].Time.Add(-time.Hour))
	rows, gaps := slices.Concat(read, anHourBefore).access(Query{TokenID: idOf(read), Until: read[1].Time.Add(-30 * time.Minute)})
	assert.Equal(t, []string{"avinode/prod other 1/1/0"}, rows)
	assert.Empty(t, gaps)
}

func TestCollector_KeepsNothingOfAWrappedSecretID(t *testing.T) {
	log := load(t, "vault/*/audit")
	issue := log.first(isWrapped).changed(func(e *auditlog.Entry) {
		e.Request.Path = "auth/approle/role/billing/secret-id"
		e.Request.MountType = "approle"
		e.Response.WrapInfo.WrappedAccessor = e.Auth.Accessor
	})
	unwraps := log.where(hasPath("sys/wrapping/unwrap")).changed(func(e *auditlog.Entry) {
		e.Response = auditlog.Response{}
		e.Response.Data.RawMessage = []byte(`{"secret_id":"hmac-sha256:1"}`)
	})
	c := slices.Concat(issue, unwraps).collect(Query{WantsTokens: true, Callers: []string{"billing"}})
	assert.Empty(t, c.unwraps)
	assert.Empty(t, c.tokens.facts)
	assert.Empty(t, c.tokens.links)
	assert.Empty(t, c.tokens.issued)
	assert.Empty(t, c.tokens.used)
}

func TestCollector_KeepsNoLoginOfAnotherCaller(t *testing.T) {
	login := load(t, "vault/*/audit").first(hasPath("auth/approle/login"))
	assert.Empty(t, login.collect(Query{WantsTokens: true, Callers: []string{"another"}}).tokens.facts)
}

func TestResponseIDs_RemembersOnlySoMany(t *testing.T) {
	var ids responseIDs
	for i := range 2*maxRemembered + 5 {
		ids.add(hash(fmt.Sprint(i)), "a", time.Unix(1, 0))
	}
	assert.Len(t, ids.recent, 5)
}
