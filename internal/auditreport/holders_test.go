package auditreport

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditlog"
)

func idOf(read entries) string { return read[1].Response.Data.Answer().TokenID }

func TestHolders_AReadThatHidesItsIDCountsInTheTokensPossibleLife(t *testing.T) {
	onEachServer(t, func(t *testing.T, _ string, log entries) {
		inClear := log.first(showsID)
		query := Query{TokenID: idOf(inClear)}
		holder := "avinode/prod approle:billing 1/0/0"
		expiry := inClear[1].Time.Add(inClear[1].Response.Data.Answer().ExpiresIn)
		for name, read := range map[string]entries{
			"hashed":      log.first(hasPath("avinode/creds/prod")),
			"wrapped":     log.first(isWrapped),
			"left out":    inClear.changed(func(e *auditlog.Entry) { e.Response.Data = auditlog.ResponseData{} }),
			"no response": inClear[:1],
		} {
			for sinceExpiry, counts := range map[time.Duration]bool{-121 * time.Minute: false, -2 * time.Hour: true, 0: true, time.Minute: false} {
				want := []string{holder}
				if counts {
					want = append(want, "avinode/prod other 1/1/0")
				}
				rows, gaps := slices.Concat(inClear, read.as("other", expiry.Add(sinceExpiry))).access(query)
				assert.Equal(t, want, rows, "%s, %v after the expiry", name, sinceExpiry)
				assert.Empty(t, gaps)
			}
			elsewhere := read.as("other", expiry).changed(func(e *auditlog.Entry) { e.Request.Path = "avinode/creds/test" })
			assert.Equal(t, []string{holder}, slices.Concat(inClear, elsewhere).rows(query), "%s, of another connection", name)
		}
		assert.Equal(t, []string{holder}, slices.Concat(inClear, log.where(hasPath("avinode/refresh/prod"))).rows(query), "another ID in clear")
	})
}

func TestHolders_AnUnwrapShowsWhichTokenItsReadHad(t *testing.T) {
	log := load(t, "vault/*/audit")
	unwrap := log.first(isUnwrap)
	wrapped := slices.Concat(log.first(isWrapped), unwrap)
	query := Query{TokenID: idOf(log.first(showsID)), TokenHash: idOf(unwrap)}
	assert.Equal(t, []string{"avinode/prod approle:billing 1/0/0"}, wrapped.rows(query))
}

func TestHolders_FollowsAMountThatWasMoved(t *testing.T) {
	onEachServer(t, func(t *testing.T, _ string, log entries) {
		moved := log.first(hasPath("charter/creds/prod"))
		before := log.first(isWrapped)
		want := []string{"avinode/prod approle:billing 1/1/0", "charter/prod root 1/0/0"}
		assert.Equal(t, want, slices.Concat(moved, before).rows(Query{TokenID: idOf(moved)}))

		another := before.changed(func(e *auditlog.Entry) { e.Request.MountAccessor = "another" })
		assert.Equal(t, want[1:], slices.Concat(moved, another).rows(Query{TokenID: idOf(moved)}))
	})
}

func TestHolders_SaysHowToGetTheHashIfNoEntryShowsTheID(t *testing.T) {
	onEachServer(t, func(t *testing.T, _ string, log entries) {
		hashed := log.first(hasPath("avinode/creds/prod"))
		id, hash := idOf(log.first(showsID)), idOf(hashed)

		rows, gaps := hashed.access(Query{TokenID: id})
		assert.Equal(t, []string{"avinode/prod approle:billing 1/1/0"}, rows)
		assert.Contains(t, fmt.Sprint(gaps), "sys/audit-hash/file input="+id)

		_, gaps = hashed.access(Query{TokenID: id, TokenHash: "hmac-sha256:another"})
		assert.Contains(t, fmt.Sprint(gaps), "only what one audit device has written")

		for name, tc := range map[string]struct {
			log   entries
			query Query
			want  []string
		}{
			"with the hash":        {hashed, Query{TokenID: id, TokenHash: hash}, []string{"avinode/prod approle:billing 1/0/0"}},
			"status/ shows the ID": {slices.Concat(hashed, log.first(hasPath("avinode/status/prod"))), Query{TokenID: id}, rows},
			"nobody can have it":   {log.first(showsID), Query{TokenID: strings.Repeat("0", 16)}, nil},
		} {
			t.Run(name, func(t *testing.T) {
				got, gaps := tc.log.access(tc.query)
				assert.Equal(t, tc.want, got)
				assert.Empty(t, gaps)
			})
		}
	})
}

func TestHolders_NamesAnUnwrapperWhoseReadIsInNoLog(t *testing.T) {
	onEachServer(t, func(t *testing.T, server string, log entries) {
		query := Query{TokenID: idOf(log.first(showsID))}
		_, gaps := log.access(query)
		assert.Empty(t, gaps)
		_, gaps = slices.Concat(log, load(t, server+"/*/second").where(isUnwrap)).access(query)
		assert.Empty(t, gaps, "another device has only the unwraps")

		withoutReads := log.where(func(e *auditlog.Entry) bool { return !isWrapped(e) })
		_, gaps = withoutReads.access(query)
		assert.Len(t, gaps, 3)
		assert.Contains(t, fmt.Sprint(gaps), `the caller "root" at 127.0.0.1 unwrapped`)

		_, end := log.collect(Query{}).Span()
		_, gaps = withoutReads.access(Query{TokenID: query.TokenID, Since: end.Add(time.Minute)})
		assert.Empty(t, gaps, "outside the period")

		aYearAgo := withoutReads.changed(func(e *auditlog.Entry) {
			if isUnwrap(e) {
				e.Time = e.Time.AddDate(-1, 0, 0)
			}
		})
		_, gaps = aYearAgo.access(query)
		assert.Empty(t, gaps, "a year earlier")
	})
}

func TestHolders_AMaskLinksNoUnwrapToARead(t *testing.T) {
	log := load(t, "vault/*/audit")
	query := Query{TokenID: idOf(log.first(showsID))}
	for _, mask := range masks {
		masked := log.changed(func(e *auditlog.Entry) {
			if isWrapped(e) {
				e.Response.WrapInfo.Token = mask
			}
			if isUnwrap(e) {
				e.Request.Data = auditlog.RequestData{}
				e.Auth.ClientToken = mask
			}
		})
		rows, gaps := masked.collect(query).Access()
		assert.Len(t, gaps, 3, "the unwraps with no read, under the mask %s", mask)
		for _, row := range rows {
			assert.Empty(t, row.UnwrappedBy, mask)
		}
	}
}

func TestHolders_NamesAnotherCatalogEntryThatHandedOutTheToken(t *testing.T) {
	log := load(t, "vault/*/audit")
	for _, path := range []string{"eu/creds/prod", "eu/refresh/prod"} {
		read := log.first(showsID).changed(func(e *auditlog.Entry) {
			e.Request.MountType = "avinode-eu"
			e.Request.Path = path
		})
		rows, gaps := slices.Concat(read, log.where(hasPath("avinode/refresh/prod"))).access(Query{TokenID: idOf(read)})
		assert.Empty(t, rows, path)
		assert.Contains(t, fmt.Sprint(gaps), "-plugin=avinode-eu", path)
	}
}
