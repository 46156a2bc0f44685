package auditreport

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditlog"
)

// withMetadata makes a request another, by the same caller.
func (all entries) withMetadata(metadata string) entries {
	return all.changed(func(e *auditlog.Entry) {
		e.Request.ID += metadata
		e.Auth.Metadata.All = auditlog.MetadataJSON(metadata)
	})
}

func (all entries) onlyRow(t *testing.T, q Query) Access {
	rows, _ := all.collect(q).Access()
	require.Len(t, rows, 1)
	return rows[0]
}

func TestMetadata_IsInEachReport(t *testing.T) {
	onEachServer(t, func(t *testing.T, _ string, log entries) {
		billing := Metadata{Values: map[string][]string{"role_name": {"billing"}}, Omitted: map[string]int{}}
		assert.Equal(t, billing, log.onlyRow(t, Query{Callers: []string{"billing"}}).Metadata)
		assert.Equal(t, billing, log.first(hasPath("auth/approle/login")).tokens("billing")[0].Metadata)
		denial := log.collect(Query{Callers: []string{"token-intruder"}}).Changes()[0]
		assert.Equal(t, map[string][]string{"role": {"=1+1\x1b[2J"}}, denial.Values)
	})
}

func TestMetadata_HasEachValueOnceAndInOrder(t *testing.T) {
	read := load(t, "vault/*/audit").first(showsID)
	log := slices.Concat(read.withMetadata(`{"repository":"b","ref":"main"}`), read.withMetadata(`{"repository":"a","ref":"main"}`))
	assert.Equal(t, map[string][]string{"repository": {"a", "b"}, "ref": {"main"}}, log.onlyRow(t, Query{}).Values)
}

func TestMetadata_HasWhatAnyDeviceShows(t *testing.T) {
	read := load(t, "vault/*/audit").first(showsID)
	otherKey := read.changed(func(e *auditlog.Entry) {
		e.Auth.Metadata.All = `{"ref":"main"}`
		e.Auth.PolicyResults = ""
	})
	want := map[string][]string{"role_name": {"billing"}, "ref": {"main"}}
	for _, log := range []entries{slices.Concat(read, otherKey), slices.Concat(otherKey, read)} {
		assert.Equal(t, want, log.onlyRow(t, Query{}).Values)
		assert.Equal(t, []string{"application"}, log.onlyRow(t, Query{}).GrantedBy)
		assert.Equal(t, want, log.tokens("billing")[0].Values)
	}
}

func TestMetadata_ListsTheSameFirstValuesInAnyOrder(t *testing.T) {
	read := load(t, "vault/*/audit").first(showsID)
	var log entries
	for run := range MaxValues + 2 {
		log = append(log, read.withMetadata(fmt.Sprintf(`{"repository":"a","run":"%04d"}`, run))...)
	}
	row := log.onlyRow(t, Query{})
	assert.Len(t, row.Values["run"], MaxValues)
	assert.Equal(t, "0000", row.Values["run"][0])
	assert.Equal(t, map[string]int{"run": 2}, row.Omitted)
	assert.Empty(t, log[:2*MaxValues].onlyRow(t, Query{}).Omitted, "at the limit")
	slices.Reverse(log)
	assert.Equal(t, row, log.onlyRow(t, Query{}))
}

func TestGrantedBy_NamesThePoliciesThatAllowedARequest(t *testing.T) {
	onEachServer(t, func(t *testing.T, server string, log entries) {
		assert.Equal(t, []string{"application"}, log.onlyRow(t, Query{Callers: []string{"billing"}}).GrantedBy)
		assert.Equal(t, []string{}, log.onlyRow(t, Query{Callers: []string{"token-intruder"}}).GrantedBy)
		assert.Equal(t, []string{"root"}, log.collect(Query{}).Changes()[0].GrantedBy)
		if server == "openbao" {
			assert.Equal(t, []string{"eu/application"}, log.onlyRow(t, Query{Callers: []string{"token-european"}}).GrantedBy)
		}
	})
}

func TestMetadata_OrdersRowsThatAreAlikeInAllElse(t *testing.T) {
	log := load(t, "vault/*/audit")
	write := log.first(hasPath("avinode/config/prod"))
	batchRead := log.first(func(e *auditlog.Entry) bool { return e.Auth.DisplayName == "token-batch" })
	var alike entries
	for run := range 20 {
		alike = append(alike, slices.Concat(write, batchRead).withMetadata(fmt.Sprintf(`{"run":"%02d"}`, run)).changed(func(e *auditlog.Entry) {
			e.Auth.ClientToken += fmt.Sprint(run)
		})...)
	}
	changes, tokens := alike.collect(Query{}).Changes(), alike.tokens("token-batch")
	for run := range 20 {
		want := []string{fmt.Sprintf("%02d", run)}
		assert.Equal(t, want, changes[run].Values["run"])
		assert.Equal(t, want, tokens[run].Values["run"])
	}
}
