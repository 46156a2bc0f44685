package auditreport

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditlog"
)

// entries come from real logs. e2e/review_test.go says what was done to the servers that wrote them.
type entries []*auditlog.Entry

func load(t *testing.T, pattern string) (all entries) {
	paths, err := filepath.Glob("../auditlog/testdata/" + pattern + ".log.gz")
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		file, err := os.Open(path)
		require.NoError(t, err)
		defer file.Close()
		reader := auditlog.NewReader(file)
		for e, err := reader.Next(); !errors.Is(err, io.EOF); e, err = reader.Next() {
			require.NoError(t, err)
			all = append(all, e)
		}
	}
	return all
}

// onEachServer gives a test the log that one device wrote on all nodes.
func onEachServer(t *testing.T, test func(t *testing.T, server string, log entries)) {
	for _, server := range []string{"vault", "openbao"} {
		t.Run(server, func(t *testing.T) { test(t, server, load(t, server+"/*/audit")) })
	}
}

func (all entries) collect(q Query) *Collector {
	if q.Plugin == "" {
		q.Plugin = "avinode"
	}
	c := NewCollector(q)
	for _, e := range all {
		c.Add(e)
	}
	return c
}

// where returns copies, which a test can change.
func (all entries) where(holds func(*auditlog.Entry) bool) (some entries) {
	for _, e := range all {
		if holds(e) {
			some = append(some, new(*e))
		}
	}
	return some
}

func (all entries) changed(change func(*auditlog.Entry)) entries {
	copies := all.where(func(*auditlog.Entry) bool { return true })
	for _, e := range copies {
		change(e)
	}
	return copies
}

// first returns both entries of the first request whose response is as asked.
func (all entries) first(holds func(*auditlog.Entry) bool) entries {
	id := all.where(func(e *auditlog.Entry) bool { return e.IsResponse() && holds(e) })[0].Request.ID
	return all.where(func(e *auditlog.Entry) bool { return e.Request.ID == id })
}

// as makes a request another, by the caller with the given name.
func (all entries) as(name string, at time.Time) entries {
	return all.changed(func(e *auditlog.Entry) {
		e.Request.ID += name
		e.Auth = auditlog.Auth{DisplayName: name}
		e.Time = at
	})
}

func hasPath(path string) func(*auditlog.Entry) bool {
	return func(e *auditlog.Entry) bool { return e.Request.Path == path }
}

func showsID(e *auditlog.Entry) bool { return IsTokenID(e.Response.Data.Answer().TokenID) }

func isWrapped(e *auditlog.Entry) bool { return e.Response.WrapInfo.Token != "" }

func (c Caller) text() string { return strings.TrimSuffix(c.Name+":"+c.Role, ":") }

func (all entries) access(q Query) (lines, gaps []string) {
	rows, gaps := all.collect(q).Access()
	for _, r := range rows {
		lines = append(lines, fmt.Sprintf("%s%s %s %d/%d/%d", r.Mount, r.Connection, r.text(), r.Reads, r.Uncertain, r.Denied))
	}
	return lines, gaps
}

// rows gives each row's reads, uncertain reads and denials.
func (all entries) rows(q Query) []string {
	lines, _ := all.access(q)
	return lines
}

func (all entries) changes(q Query) (lines []string) {
	for _, r := range all.collect(q).Changes() {
		lines = append(lines, fmt.Sprintf("%s %s %s", r.Operation, r.Path, r.Outcome))
	}
	return lines
}

func TestAccess_CountsEachRequestOnce(t *testing.T) {
	onEachServer(t, func(t *testing.T, server string, log entries) {
		want := []string{
			"avinode/prod  0/0/2",
			"avinode/prod approle:billing 11/0/0",
			"avinode/prod approle:jobs 1/0/0",
			"avinode/prod token-batch 1/0/0",
			"avinode/prod token-intruder:=1+1\x1b[2J 0/0/2",
			"avinode/prod token-terraform 1/0/0",
			"avinode/prod token-wrapped 1/0/0",
			"avinode/test token-terraform 1/0/0",
			"charter/prod root 1/0/0",
		}
		if server == "openbao" {
			want = append(want, "eu/avinode/prod token-european 2/0/0")
		}
		for name, variant := range map[string]entries{
			"one device":           log,
			"two copies":           slices.Concat(log, log),
			"three devices":        load(t, server+"/*/*"),
			"log_raw":              load(t, server+"/*/raw"),
			"responses only":       log.where((*auditlog.Entry).IsResponse),
			"no mount_point":       log.changed(func(e *auditlog.Entry) { e.Request.MountPoint = "" }),
			"a masked mount_point": log.changed(func(e *auditlog.Entry) { e.Request.MountPoint = "***" }),
		} {
			assert.Equal(t, want, variant.rows(Query{}), name)
			assert.Equal(t, log.changes(Query{}), variant.changes(Query{}), name)
			assert.Empty(t, variant.collect(Query{}).Gaps(), name)
		}
	})
}

// masks are what log pipelines put in place of a token, a hash or an ID.
var masks = []string{
	"***", "[FILTERED]", "<uuid>", "xxxxxxxx", "hmac-sha256:REDACTED_VALUE", "[Removed by the log pipeline]",
	"hvs.REDACTED_VAULT_TOKEN", "REDACTED_HMAC_SHA256_VALUE", "[CONFIDENTIAL]", strings.Repeat("*", 64),
	"hvs." + strings.Repeat("X", 24), "00000000-0000-0000-0000-000000000000",
	"<pseudonymized-request-id>", "[pseudonymized-request-id]", "pseudonymized by pipeline 2", "a1-pseudonymized-identifier!",
	"<pseudonymized-request-id-sha256>", "<PSEUDONYMIZED_REQUEST_ID>",
}

func TestAccess_RequestsWhoseIDsAreMaskedStayApart(t *testing.T) {
	onEachServer(t, func(t *testing.T, _ string, log entries) {
		for _, mask := range masks {
			masked := log.changed(func(e *auditlog.Entry) { e.Request.ID = mask })
			assert.Equal(t, log.rows(Query{}), masked.rows(Query{}), mask)
			assert.Equal(t, log.changes(Query{}), masked.changes(Query{}), mask)
			assert.Empty(t, masked.collect(Query{}).Gaps(), mask)
		}
	})
}

func TestAccess_ARowSaysWhenAndFromWhere(t *testing.T) {
	read := load(t, "vault/*/audit").first(showsID)
	noon := time.Date(2027, 3, 2, 12, 0, 0, 0, time.UTC)
	var log entries
	for i, address := range []string{"10.0.0.2", "10.0.0.1", "10.0.0.2"} {
		log = append(log, read.changed(func(e *auditlog.Entry) {
			e.Request.ID += fmt.Sprint(i)
			e.Request.RemoteAddress = address
			e.Time = noon.Add(time.Duration(i) * time.Hour)
			if !e.IsResponse() {
				e.Time = e.Time.Add(-5 * time.Second)
			}
		})...)
	}
	rows, _ := log.collect(Query{}).Access()
	require.Len(t, rows, 1)
	assert.Equal(t, noon, rows[0].First)
	assert.Equal(t, noon.Add(2*time.Hour), rows[0].Last)
	assert.Equal(t, []string{"10.0.0.1", "10.0.0.2"}, rows[0].Addresses)

	// A read counts at the time of its response. The period includes its start, and not its end.
	rows, _ = log.collect(Query{Since: noon.Add(time.Hour), Until: noon.Add(2 * time.Hour)}).Access()
	assert.Equal(t, []string{"10.0.0.1"}, rows[0].Addresses)
}

func TestAccess_AReadWithNoAnswerInTheLogIsUncertain(t *testing.T) {
	onEachServer(t, func(t *testing.T, _ string, log entries) {
		read := log.first(showsID)
		want := []string{"avinode/prod approle:billing 1/1/0"}
		assert.Equal(t, want, read[:1].rows(Query{}), "no response")
		excluded := read.changed(func(e *auditlog.Entry) { e.Response.Data = auditlog.ResponseData{} })
		assert.Equal(t, want, excluded.rows(Query{}), "no data")
		assert.Equal(t, read.rows(Query{}), slices.Concat(excluded, read).rows(Query{}), "another device has the data")
	})
}

func TestAccess_ARowHasWhatAnyDeviceShows(t *testing.T) {
	read := load(t, "vault/*/audit").first(showsID)
	read[0].Time = read[1].Time.Add(-time.Minute)
	sparse := read.changed(func(e *auditlog.Entry) {
		e.Auth.EntityID = ""
		e.Request.RemoteAddress = ""
		e.Response.Data = auditlog.ResponseData{}
	})
	want, _ := read.collect(Query{}).Access()
	for _, log := range []entries{slices.Concat(read, sparse), slices.Concat(sparse, read)} {
		rows, _ := log.collect(Query{}).Access()
		assert.Equal(t, want, rows)
		rows, _ = log.collect(Query{Callers: []string{read[0].Auth.EntityID}}).Access()
		assert.Equal(t, want, rows, "for a caller whom only one device names")
	}
}

func TestAccess_ARowSaysWhoUnwrappedItsReads(t *testing.T) {
	onEachServer(t, func(t *testing.T, _ string, log entries) {
		rows, _ := log.collect(Query{Callers: []string{"billing"}}).Access()
		var unwrappers []string
		for _, u := range rows[0].UnwrappedBy {
			unwrappers = append(unwrappers, u.text()+" at "+u.Address)
		}
		assert.Equal(t, []string{" at 127.0.0.1", "approle:jobs at 127.0.0.1", "root at 127.0.0.1"}, unwrappers)
	})
}

func TestAccess_AnUnwrapThatFailedIsNone(t *testing.T) {
	failed := load(t, "vault/*/audit").changed(func(e *auditlog.Entry) {
		if isUnwrap(e) {
			e.Error = "wrapping token is not valid or does not exist"
		}
	})
	rows, _ := failed.collect(Query{Callers: []string{"billing"}}).Access()
	assert.Empty(t, rows[0].UnwrappedBy)
}

func TestAccess_AReadHasTheTimeOfItsResponseInAnyOrder(t *testing.T) {
	read := load(t, "vault/*/audit").first(showsID)
	request, response := read[0], read[1]
	request.Time = response.Time.Add(-time.Minute)
	want, _ := entries{response}.collect(Query{}).Access()
	for _, log := range []entries{{request, response, request}, {response, request, request}, {request, request, response}} {
		rows, _ := log.collect(Query{}).Access()
		assert.Equal(t, want, rows)
	}
}

func TestAccess_AnUnwrapBringsItsReadIntoThePeriod(t *testing.T) {
	log := load(t, "vault/*/audit")
	_, end := log.collect(Query{}).Span()
	afterwards := Query{Since: end.Add(time.Minute)}
	require.Empty(t, log.rows(afterwards))
	late := log.changed(func(e *auditlog.Entry) {
		if e.Request.Path == "cubbyhole/response" {
			e.Time = end.Add(time.Hour)
		}
	})
	assert.Equal(t, []string{"avinode/prod approle:billing 1/0/0"}, late.rows(afterwards))
}

func TestQuery_ChoosesRows(t *testing.T) {
	log := load(t, "openbao/*/*")
	terraform := log.first(hasPath("avinode/creds/test"))[0].Auth
	byTerraform := []string{"avinode/prod token-terraform 1/0/0", "avinode/test token-terraform 1/0/0"}
	european := []string{"eu/avinode/prod token-european 2/0/0"}
	for name, tc := range map[string]struct {
		query Query
		want  []string
	}{
		"a connection":            {Query{Connections: []string{"test"}}, byTerraform[1:]},
		"globs":                   {Query{Connections: []string{"x", "t*"}}, byTerraform[1:]},
		"a mount":                 {Query{Mounts: []string{"eu/avinode"}}, european},
		"with its slash":          {Query{Mounts: []string{"eu/avinode/"}}, european},
		"a glob over slashes":     {Query{Mounts: []string{"e*"}}, european},
		"not in any namespace":    {Query{Mounts: []string{"avinode"}, Callers: []string{"token-european"}}, nil},
		"a name":                  {Query{Callers: []string{"token-terraform"}}, byTerraform},
		"one device's hash":       {Query{Callers: []string{terraform.Accessor}}, byTerraform},
		"several devices' hashes": {Query{Callers: []string{"another," + terraform.Accessor + ","}}, byTerraform},
		"who unwrapped":           {Query{Callers: []string{"jobs"}}, []string{"avinode/prod approle:billing 1/0/0", "avinode/prod approle:jobs 1/0/0"}},
		"an entity":               {Query{Callers: []string{terraform.EntityID}, Connections: []string{"test"}}, byTerraform[1:]},
		"another plugin":          {Query{Plugin: "kv"}, []string{"spare/prod root 2/1/0"}},
	} {
		t.Run(name, func(t *testing.T) { assert.Equal(t, tc.want, log.rows(tc.query)) })
	}
	assert.Equal(t, []string{"create avinode/config/test ok"}, log.changes(Query{Connections: []string{"test"}}))
	assert.NotContains(t, log.changes(Query{Connections: []string{"*"}}), "update sys/mounts/avinode ok")
	assert.Equal(t, []string{"update avinode/rotate/prod denied"}, log.changes(Query{Callers: []string{"token-intruder"}}))
	assert.Equal(t, []string{"update eu/sys/mounts/avinode ok", "create eu/avinode/config/prod ok"}, log.changes(Query{Mounts: []string{"eu/*"}}))
}

func TestChanges_GivesEachOutcome(t *testing.T) {
	onEachServer(t, func(t *testing.T, _ string, log entries) {
		const rotate = "update avinode/rotate/prod "
		rotations := log.where(hasPath("avinode/rotate/prod"))
		assert.Equal(t, []string{rotate + "denied", rotate + "failed", rotate + "failed", rotate + "failed", rotate + "ok"}, rotations.changes(Query{}))
		assert.Equal(t, []string{rotate + "denied"}, rotations[:1].changes(Query{}))
		assert.Equal(t, []string{rotate + "unknown"}, rotations[2:3].changes(Query{}))

		quoting := rotations[9:].changed(func(e *auditlog.Entry) { e.Error = "1 error occurred:\n\t* the proxy said: permission denied\n\n" })
		assert.Equal(t, []string{rotate + "failed"}, quoting.changes(Query{}))
	})
}

func TestChanges_HasTheFieldsThatAnyDeviceShows(t *testing.T) {
	write := load(t, "vault/*/audit").first(hasPath("avinode/rotate/prod"))
	sparse := write.changed(func(e *auditlog.Entry) { e.Request.Data = auditlog.RequestData{} })
	assert.Contains(t, slices.Concat(sparse, write).collect(Query{}).Changes()[0].Fields, "client_secret")
}

func TestChanges_AReadOfTheMountIsNone(t *testing.T) {
	reads := load(t, "vault/*/audit").changed(func(e *auditlog.Entry) { e.Request.Operation = "read" })
	assert.Empty(t, reads.changes(Query{}))
}

func TestChanges_ATestOfAWebhookIsNone(t *testing.T) {
	write := load(t, "vault/*/audit").first(hasPath("avinode/config/prod"))
	to := func(path string) entries { return write.changed(func(e *auditlog.Entry) { e.Request.Path = path }) }
	assert.Len(t, to("avinode/webhooks/chat").changes(Query{}), 1)
	assert.Empty(t, to("avinode/webhooks/chat/test").changes(Query{}))
}

func TestChanges_AMountIsOursOnlyWhileThePluginIsThere(t *testing.T) {
	onEachServer(t, func(t *testing.T, _ string, log entries) {
		spare := Query{Mounts: []string{"spare"}}
		ours := []string{"update sys/mounts/spare ok", "update sys/mounts/spare/tune ok", "delete sys/mounts/spare ok"}
		assert.Equal(t, ours, log.changes(spare), "and not the KV mount after it")

		start, end := log.collect(Query{}).Span()
		before := log.changed(func(e *auditlog.Entry) {
			e.Request.ID += "before"
			e.Request.MountType = "kv"
			e.Time = e.Time.Add(start.Sub(end) - time.Hour)
		})
		assert.Equal(t, ours, slices.Concat(before, log).changes(spare), "nor those before it")

		tune := log.first(hasPath("sys/mounts/spare/tune"))
		untilTune := log.where(func(e *auditlog.Entry) bool { return e.Time.Before(tune[0].Time) })
		disable := log.first(func(e *auditlog.Entry) bool {
			return e.Request.Path == "sys/mounts/spare" && e.Request.Operation == "delete"
		})
		movedHere := slices.Concat(untilTune, disable, tune.as("other", end.Add(time.Hour)))
		assert.NotContains(t, movedHere.changes(spare), ours[1], "nor one that was moved to its path")

		neverUsed := log.where(func(e *auditlog.Entry) bool { return e.Request.Path != "spare/status" })
		assert.Empty(t, neverUsed.changes(spare))

		longer := log.changed(func(e *auditlog.Entry) {
			e.Request.Path = strings.Replace(e.Request.Path, "spare/tune", "spare/x/tune", 1)
		})
		assert.Contains(t, longer.changes(spare), "update sys/mounts/spare/x/tune ok")
	})
}

func TestChanges_HasEachOfSeveralMountsInOneHourWithNoAccessors(t *testing.T) {
	isOfSpare := func(e *auditlog.Entry) bool { return strings.Contains(e.Request.Path, "spare") }
	life := load(t, "vault/*/audit").where(isOfSpare)
	start, _ := life.collect(Query{}).Span()
	var log entries
	var want []string
	for minute := range 3 {
		again := life.changed(func(e *auditlog.Entry) {
			e.Request.ID += fmt.Sprint(minute)
			e.Request.MountAccessor = ""
			e.Time = start.Truncate(time.Hour).Add(time.Duration(minute)*time.Minute + e.Time.Sub(start))
			if e.Request.Path == "spare/status" {
				e.Request.Operation, e.Request.Path = "update", "spare/config/prod"
			}
		})
		log = append(log, again...)
		want = append(want, again.changes(Query{})...)
	}
	require.Contains(t, want, "delete sys/mounts/spare ok")
	assert.Equal(t, want, log.changes(Query{}))
}

func TestGaps_LogsThatCannotHaveTheAnswer(t *testing.T) {
	log := load(t, "openbao/*/audit")
	assert.Contains(t, fmt.Sprint(log.collect(Query{Plugin: "charter"}).Gaps()), "No entry is of the plugin named charter")
	assert.Empty(t, log.collect(Query{Callers: []string{"nobody"}}).Gaps())
	assert.Empty(t, log.first(showsID)[:1].collect(Query{}).Gaps(), "a request that was neither served nor forwarded")

	// This node is a standby until the first one steps down.
	stepDown := log.where(hasPath("sys/step-down"))[0].Time
	standby := load(t, "openbao/node-2/audit").where(func(e *auditlog.Entry) bool { return e.Time.Before(stepDown) })
	assert.Equal(t, []string{"avinode/prod token-intruder:=1+1\x1b[2J 0/0/1"}, standby.rows(Query{}))
	assert.Empty(t, standby.changes(Query{}))
	assert.Contains(t, fmt.Sprint(standby.collect(Query{}).Gaps()), "a standby's")
	assert.Contains(t, fmt.Sprint(standby.collect(Query{Since: stepDown}).Gaps()), "a standby's", "in a period with no request")

	formerlyActive := load(t, "openbao/node-1/audit")
	assert.Empty(t, formerlyActive.collect(Query{}).Gaps())
	assert.Contains(t, fmt.Sprint(formerlyActive.collect(Query{Since: stepDown}).Gaps()), "a standby's")
}

func TestOutcome_DoesNotDependOnNewlines(t *testing.T) {
	outcomes := map[string]outcome{
		"1 error occurred:\n\t* permission denied\n\n":                                 denied,
		"2 errors occurred:\n\t* permission denied\n\t* invalid token\n\n":             denied,
		"2 errors occurred:\n\t* invalid token\n\t* permission denied\n\n":             denied,
		"1 error occurred:\n\t* failed to taint: cannot write to readonly storage\n\n": forwarded,
		"1 error occurred:\n\t* the proxy said: * permission denied\n\n":               failed,
		"1 error occurred:\n\t* permission denied by the proxy\n\n":                    failed,
	}
	for name, replace := range map[string]func(string) string{
		"kept":      strings.Clone,
		"collapsed": func(s string) string { return strings.Join(strings.Fields(s), " ") },
		"spaces":    strings.NewReplacer("\n", " ").Replace,
		"removed":   strings.NewReplacer("\n", "", "\t", "").Replace,
		"escaped":   strings.NewReplacer("\n", `\n`, "\t", `\t`).Replace,
		"rsyslog's": strings.NewReplacer("\n", "#012", "\t", "#011").Replace,
		"CRLF":      strings.NewReplacer("\n", "\r\n").Replace,
	} {
		t.Run(name, func(t *testing.T) {
			for text, want := range outcomes {
				assert.Equal(t, want, outcomeOf(&auditlog.Entry{Error: replace(text)}, auditlog.Answer{}), "%q", replace(text))
			}
		})
	}
}

func TestGaps_AnIDThatRequestsShareIsAMask(t *testing.T) {
	read := load(t, "vault/*/audit").first(showsID)
	later := func(by time.Duration) entries {
		return read.changed(func(e *auditlog.Entry) { e.Time = e.Time.Add(by) })
	}
	for name, tc := range map[string]struct {
		others   entries
		isShared bool
	}{
		"another path":           {read.changed(func(e *auditlog.Entry) { e.Request.Path = "avinode/status" }), true},
		"minutes later":          {later(2 * time.Minute), true},
		"minutes earlier":        {later(-2 * time.Minute), true},
		"minutes in small steps": {slices.Concat(later(time.Minute), later(-time.Minute)), true},
		"a second device":        {later(time.Second), false},
		"a slow request":         {later(-3 * time.Minute)[:1], false},
	} {
		t.Run(name, func(t *testing.T) {
			gaps := slices.Concat(read, tc.others).collect(Query{}).Gaps()
			assert.Equal(t, tc.isShared, strings.Contains(fmt.Sprint(gaps), "masked request.id"), gaps)
		})
	}
}
