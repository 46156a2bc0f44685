package auditreport

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditlog"
)

func TestGaps_AuditingWasSwitchedOff(t *testing.T) {
	read := load(t, "vault/*/audit").first(showsID)
	readAt := func(clock string) entries { return read.as(clock, at(clock)) }
	asRequestTo := func(path, operation, clock string) entries {
		return read.changed(func(e *auditlog.Entry) {
			e.Request = auditlog.Request{ID: e.Request.ID + path, Operation: operation, Path: path, RemoteAddress: "10.0.0.1"}
			e.Time = at(clock)
		})
	}
	disable := asRequestTo("sys/audit/file", "delete", "10:00:00.9")
	off := slices.Concat(readAt("02:00:00"), disable[:1])
	gap := slices.Concat(off, otherEngineAt("10:00:01.1", "12:00:00", "13:00:00"))
	enableAt := func(clock string) entries { return asRequestTo("sys/audit/test", "update", clock)[:1] }
	failedStart := enableAt("10:00:00.95").changed(func(e *auditlog.Entry) { e.Error = "permission denied" })
	changed := func(change func(*auditlog.Entry)) entries {
		return slices.Concat(readAt("02:00:00"), disable[:1].changed(change))
	}
	id := idOf(read)

	const who = `the caller "approle" with the role "billing" (entity `
	const untilNoon = `at 10.0.0.1 switched auditing off, by disabling the device "file". The next entry is of 2027-03-02T12:00:00Z.`
	for name, tc := range map[string]struct {
		log   entries
		query Query
		says  string
	}{
		"by whom":                     {gap, Query{}, "At 2027-03-02T10:00:00Z, " + who},
		"until when":                  {gap, Query{}, untilNoon},
		"for good":                    {off, Query{Since: at("20:00:00")}, "No log has a later entry."},
		"into the period":             {gap, Query{Since: at("11:59:59")}, untilNoon},
		"before the period":           {gap, Query{Since: at("12:00:00")}, ""},
		"after the period":            {gap, Query{Until: at("10:00:00")}, ""},
		"and on again at once":        {slices.Concat(gap, enableAt("10:00:00.95")), Query{Since: at("10:00:01")}, ""},
		"and on at an earlier time":   {slices.Concat(gap, enableAt("09:00:00")), Query{Since: at("11:00:00")}, untilNoon},
		"and a failed start":          {slices.Concat(gap, failedStart), Query{Since: at("10:00:01")}, untilNoon},
		"in the token's life":         {slices.Concat(gap, readAt("12:00:00")), Query{TokenID: id}, untilNoon},
		"outside the token's life":    {gap, Query{TokenID: id}, ""},
		"in its life, not the period": {slices.Concat(gap, readAt("12:00:00")), Query{TokenID: id, Since: at("12:00:00")}, ""},
		"in the period, not its life": {gap, Query{TokenID: id, Since: at("11:00:00")}, ""},
		"a token that no entry shows": {gap, Query{TokenID: "0000000000000000"}, untilNoon},
		"another device stayed on":    {slices.Concat(disable[1:], gap), Query{}, ""},
		"it was denied":               {changed(func(e *auditlog.Entry) { e.Error = "permission denied" }), Query{}, ""},
		"its ID is masked":            {changed(func(e *auditlog.Entry) { e.Request.ID = "***" }), Query{}, ""},
		"it was being enabled":        {changed(func(e *auditlog.Entry) { e.Request.Operation = "update" }), Query{}, ""},
		"it was no device":            {changed(func(e *auditlog.Entry) { e.Request.Path = "kv/sys/audit/file" }), Query{}, ""},
		"a device named test":         {changed(func(e *auditlog.Entry) { e.Request.Path = "sys/audit/test" }), Query{}, `the device "test"`},
	} {
		t.Run(name, func(t *testing.T) {
			gaps := tc.log.collect(tc.query).Gaps()
			assert.Equal(t, tc.says == "", gaps == nil, gaps)
			assert.Contains(t, fmt.Sprint(gaps), tc.says)
		})
	}
}

func TestGaps_ThePeriodEndsBeforeTheFirstEntry(t *testing.T) {
	read := load(t, "vault/*/audit").first(showsID)
	assert.Contains(t, fmt.Sprint(read.collect(Query{Until: read[0].Time}).Gaps()), "The period ends before the first entry")
	assert.Empty(t, read.collect(Query{Until: read[0].Time.Add(time.Nanosecond)}).Gaps())
}
