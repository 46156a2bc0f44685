package main

import (
	"compress/gzip"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unicode"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// e2e/review_test.go says what was done to the servers that wrote these logs.
const (
	fixtures = "../../internal/auditlog/testdata"
	vaultLog = fixtures + "/vault/node-1/audit.log.gz"
	rawLog   = fixtures + "/vault/node-1/raw.log.gz"
)

func textOf(t testing.TB, fixture string) string {
	file, err := os.Open(fixture)
	require.NoError(t, err)
	defer file.Close()
	r, err := gzip.NewReader(file)
	require.NoError(t, err)
	text, err := io.ReadAll(r)
	require.NoError(t, err)
	return string(text)
}

func firstTokenID(t testing.TB) string {
	return regexp.MustCompile(`"token_id":"([0-9a-f]{16})"`).FindStringSubmatch(textOf(t, vaultLog))[1]
}

type result struct {
	exit     int
	out, err string
}

func runOn(stdin string, args ...string) result {
	var out, err strings.Builder
	exit := run(args, console{in: strings.NewReader(stdin), out: &out, err: &err})
	return result{exit, out.String(), err.String()}
}

func save(t *testing.T, path, content string) string {
	require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o700))
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func TestRun_ExitsWith1ForABadFlagOrAMissingFile(t *testing.T) {
	const id = "-token-id=0123456789abcdef"
	for says, args := range map[string][]string{
		"start with access":       {"reads", vaultLog},
		"start with access, cha":  {},
		"name at least one log":   {"access"},
		"cannot read missing":     {"access", vaultLog, "missing"},
		"not defined: -who":       {"access", "-who=a", vaultLog},
		"not defined: -token-id":  {"changes", id, vaultLog},
		"not defined: -since":     {"tokens", "-caller=a", "-since=1d", vaultLog},
		"tokens needs -caller":    {"tokens", vaultLog},
		"table, json or csv":      {"access", "-format=xml", vaultLog},
		"16 hex digits":           {"access", "-token-id=$A5ECRET", vaultLog},
		"64 hex digits":           {"access", id, "-token-hash=abc", vaultLog},
		"only once":               {"access", id, id, vaultLog},
		"needs -token-id":         {"access", "-token-hash=hmac-sha256:" + strings.Repeat("a", 64), vaultLog},
		"-token-id: must not be":  {"access", "-token-id=", vaultLog},
		"-caller: must not be":    {"access", "-caller=", vaultLog},
		"-plugin must not be":     {"access", "-plugin=", vaultLog},
		"not a valid glob":        {"access", "-mount=[", vaultLog},
		"is ambiguous":            {"access", "-since=01/02/2027", vaultLog},
		"must be a period like":   {"access", "-max-silence=60", vaultLog},
		"-max-silence: must be a": {"changes", "-max-silence=0s", vaultLog},
		"-max-silence: must be":   {"changes", "-max-silence=soon", vaultLog},
		"must be before -until":   {"access", "-since=2027-02-01", "-until=2027-02-01", vaultLog},
	} {
		t.Run(says, func(t *testing.T) {
			got := runOn("", args...)
			assert.Equal(t, exitUsage, got.exit)
			assert.Empty(t, got.out)
			assert.Contains(t, got.err, says)
			assert.NotContains(t, strings.ToUpper(got.err), "A5ECRET")
		})
	}
}

func TestRun_ExitsWith1IfTheRowsCannotBeWritten(t *testing.T) {
	reader, closed := io.Pipe()
	require.NoError(t, reader.Close())
	var complaint strings.Builder
	assert.Equal(t, exitUsage, run([]string{"access", vaultLog}, console{out: closed, err: &complaint}))
	assert.Contains(t, complaint.String(), io.ErrClosedPipe.Error())
}

func TestRun_SaysWhichPeriodItCovers(t *testing.T) {
	got := runOn("", "access", "-since=2020-01-01", "-until=2120-01-01", vaultLog)
	assert.Equal(t, exitComplete, got.exit)
	assert.Equal(t, runOn("", "access", vaultLog).out, got.out)
	assert.Contains(t, got.err, "Entries before 2020-01-01T00:00:00Z are left out.\nEntries from 2120-01-01T00:00:00Z on are left out.")
}

func TestRun_GivesHelpAndItsVersion(t *testing.T) {
	for _, args := range [][]string{{"-help"}, {"--help"}, {"access", "-h"}} {
		assert.Equal(t, result{out: help}, runOn("", args...), args)
	}
	assert.Equal(t, result{out: "avinode-audit v0.0.0-dev\n"}, runOn("", "-version"))
}

func TestParseTime(t *testing.T) {
	now := time.Date(2027, 5, 31, 12, 0, 0, 5, time.UTC)
	for value, want := range map[string]string{
		"2027-01-01":                "2027-01-01T00:00:00Z",
		"20270101":                  "2027-01-01T00:00:00Z",
		"1 April 2027 14:00":        "2027-04-01T14:00:00Z",
		"2027-03-25T14:00:00+01:00": "2027-03-25T13:00:00Z",
		"90d":                       "2027-03-02T12:00:00Z",
		"3mo":                       "2027-02-28T12:00:00Z",
		"3m":                        "2027-05-31T11:57:00Z",
		"1800000000":                "2027-01-15T08:00:00Z",
		"@1800000000":               "2027-01-15T08:00:00Z",
	} {
		got, err := parseTime(value, now)
		assert.NoError(t, err, value)
		assert.Equal(t, want, timeText(got), value)
	}
	for _, value := range []string{"", "90", "2027", "1800000000000", "-1d", "soon", "2027-02-30"} {
		_, err := parseTime(value, now)
		assert.Error(t, err, value)
	}
}

func TestRun_TakesFilesDirectoriesAndStandardInputInAnyOrder(t *testing.T) {
	text := textOf(t, vaultLog)
	want := runOn("", "access", vaultLog)
	require.Equal(t, exitComplete, want.exit, want.err)
	assert.Regexp(t, `The logs span 20\S+Z to 20\S+Z, in 1 file.\nThe period has no silence of more than a minute.\nEvery node's log is needed`, want.err)

	dir := t.TempDir()
	middle := strings.Index(text[len(text)/2:], "\n") + len(text)/2 + 1
	first := save(t, dir+"/elsewhere/first", text[:middle])
	second := save(t, dir+"/logs/node/second", text[middle:])
	save(t, dir+"/logs/empty", "")
	require.NoError(t, os.Symlink(dir+"/elsewhere", dir+"/logs/link"))
	require.NoError(t, os.Symlink(dir+"/logs", dir+"/logs/circle"))
	for _, args := range [][]string{{dir + "/logs"}, {second, first, second}, {"-", second, "-"}, {first, "-format=table", "--", second}} {
		got := runOn(text[:middle], append([]string{"access"}, args...)...)
		assert.Equal(t, exitComplete, got.exit, got.err)
		assert.Equal(t, want.out, got.out, args)
	}

	require.NoError(t, os.Symlink(dir+"/gone", dir+"/logs/broken"))
	got := runOn("", "access", dir+"/logs")
	assert.Equal(t, exitIncomplete, got.exit)
	assert.Contains(t, got.err, "broken: it cannot be read: no such file")
}

func TestRun_SaysBrieflyWhyRowsMayBeMissing(t *testing.T) {
	text := textOf(t, vaultLog)
	whole := runOn(text, "changes", "-")
	lines := strings.Count(text, "\n")

	got := runOn(text+strings.Repeat(text[:100]+"\n", 1000), "changes", "-")
	assert.Equal(t, exitIncomplete, got.exit)
	assert.Equal(t, whole.out, got.out)
	assert.Contains(t, got.err, fmt.Sprintf("standard input:%d: an entry is cut short or cannot be read. This holds for 1000 lines", lines+1))
	assert.Contains(t, got.err, fmt.Sprintf("the last is line %d.", lines+1000))
	assert.Less(t, len(got.err), 600)
	assert.NotContains(t, got.err, "The next entry")

	later := regexp.MustCompile(`"time":"[^"]*"`).ReplaceAllString(text, `"time":"2127-03-02T12:00:00Z"`)
	got = runOn(text[:100]+"\n"+text+text[:100]+"\n"+later+text, "changes", "-")
	assert.Contains(t, got.err, "The next entry is of 2127-03-02T12:00:00Z.")

	dir := t.TempDir()
	for i := range 100 {
		save(t, fmt.Sprint(dir, "/", i), text[:100]+"\n")
	}
	got = runOn("", "changes", dir)
	assert.Contains(t, got.err, "The logs span no time")
	assert.Equal(t, 100, strings.Count(got.err, "an entry is cut short"))
	assert.Contains(t, got.err, "No audit entry could be read")
	assert.NotContains(t, got.err, "-plugin")
}

func TestRun_NamesEachCallerThatMatchesNobody(t *testing.T) {
	for _, command := range commands {
		// No request was made with token-spare, and root's token was issued before the log.
		got := runOn("", command, "-caller=biling", "-caller=root", "-caller=token-spare", "-caller=jobz", vaultLog)
		assert.Equal(t, exitComplete, got.exit)
		assert.Equal(t, []string{"-caller=biling matches nobody", "-caller=jobz matches nobody"},
			regexp.MustCompile(`\S+ matches nobody`).FindAllString(got.err, -1), command)
	}
}

func TestRun_ShowsOnlyTheConnectionsAndMountsAskedAbout(t *testing.T) {
	all := runOn("", "access", "-format=csv", vaultLog).out
	require.Contains(t, all, "\navinode/,prod,")
	for _, flag := range []string{"-connection=absent", "-mount=absent"} {
		assert.NotContains(t, runOn("", "access", "-format=csv", flag, vaultLog).out, "\navinode/,prod,", flag)
	}
	for _, flag := range []string{"-connection=pr*", "-mount=avinode"} {
		assert.Contains(t, runOn("", "access", "-format=csv", flag, vaultLog).out, "\navinode/,prod,", flag)
	}
}

func TestRun_FindsATokenByItsHash(t *testing.T) {
	hashed := regexp.MustCompile(`"token_id":"(hmac-sha256:[0-9a-f]{64})"`).FindStringSubmatch(textOf(t, vaultLog))[1]
	got := runOn("", "access", "-token-id=0123456789abcdef", "-token-hash="+hashed, vaultLog)
	assert.Equal(t, exitComplete, got.exit, got.err)
	assert.Contains(t, got.out, "billing")
}

func TestParseOptions_ChangesKeepsNoReads(t *testing.T) {
	o, err := parseOptions([]string{"changes", vaultLog}, time.Now())
	require.NoError(t, err)
	assert.True(t, o.query.OnlyChanges)
}

func TestRun_NoRowsIsNoError(t *testing.T) {
	for _, command := range commands {
		for format, want := range map[string]string{"table": `^$`, "json": `^\[\]\n$`, "csv": `^[a-z_,]+\n$`} {
			got := runOn("", command, "-caller=nobody", "-format", format, vaultLog)
			assert.Equal(t, exitComplete, got.exit)
			assert.Regexp(t, want, got.out)
			assert.Contains(t, got.err, "No rows.")
		}
	}
}

// A program can read either by position, so a new field or column goes last.
func TestRun_KeepsTheOrderOfFieldsAndColumns(t *testing.T) {
	page, err := os.ReadFile("../../docs/audit.md")
	require.NoError(t, err)
	for command, want := range map[string]struct{ json, csv string }{
		"access": {
			"mount connection name role entity_id reads uncertain denied first last addresses unwrapped_by metadata metadata_omitted granted_by",
			"mount,connection,name,role,entity_id,reads,uncertain,denied,first,last,unwrapped_by,addresses,metadata,granted_by",
		},
		"changes": {
			"time path operation outcome fields mount connection name role entity_id address metadata metadata_omitted granted_by",
			"time,path,operation,outcome,name,role,entity_id,address,fields,metadata,granted_by",
		},
		"tokens": {
			"name role entity_id accessors type origin path namespace policies orphan creator issued expires " +
				"reads connections last_read addresses metadata metadata_omitted",
			"name,role,entity_id,accessors,type,origin,path,namespace,policies,orphan,creator_name,creator_role,creator_entity_id," +
				"creator_accessors,issued,expires,reads,connections,last_read,addresses,metadata",
		},
	} {
		t.Run(command, func(t *testing.T) {
			firstRow, _, _ := strings.Cut(runOn("", command, "-caller=root", "-format=json", vaultLog).out, "\n  }")
			var fields []string
			for _, m := range regexp.MustCompile(`(?m)^    "(\w+)":`).FindAllStringSubmatch(firstRow, -1) {
				fields = append(fields, m[1])
				assert.True(t, strings.Contains(string(page), "`"+m[1]+"`"), "docs/audit.md lacks %s", m[1])
			}
			assert.Equal(t, strings.Fields(want.json), fields)
			assert.Equal(t, want.csv+"\n", runOn("", command, "-caller=nobody", "-format=csv", vaultLog).out)
		})
	}
}

func TestRun_WhatACallerChoseStaysText(t *testing.T) {
	const hostile = " =a;@b\x1b[2J\u009b\x7f\r\n\t\u202e\U000e0041 Zürich"
	encoded, err := json.Marshal(hostile)
	require.NoError(t, err)
	inLog := strings.Trim(string(encoded), `"`)
	replacer := strings.NewReplacer("billing", inLog, "terraform", inLog, `"secret_ttl"`, string(encoded), "creds/test", "creds/"+inLog)
	log := replacer.Replace(textOf(t, vaultLog))
	damaged := save(t, filepath.Join(t.TempDir(), "\x1b[2J\n"), `{"auth"`+"\n")
	isControl := func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }

	for _, command := range commands {
		args := []string{command, "-caller=root", "-caller", hostile, "-", damaged}
		for _, format := range formats {
			got := runOn(log, append(args, "-format", format)...)
			assert.Contains(t, got.out, "Zürich", "%s as %s", command, format)
			assert.False(t, strings.ContainsFunc(got.out+got.err, isControl), "%s as %s: %q", command, format, got)
		}
		records, err := csv.NewReader(strings.NewReader(runOn(log, append(args, "-format=csv")...).out)).ReadAll()
		require.NoError(t, err)
		for _, record := range records {
			for _, cell := range record {
				assert.NotRegexp(t, `(^|;)\s*[=+@-]`, cell)
			}
		}
	}
	var rows []access
	require.NoError(t, json.Unmarshal([]byte(runOn(log, "access", "-caller", hostile, "-format=json", "-").out), &rows))
	assert.Equal(t, hostile, rows[0].Role, "JSON keeps the value")
}

func TestRun_PrintsNoSecretOfARawLog(t *testing.T) {
	secretFields := regexp.MustCompile(`"(?:client_token|token|access_token|api_token|client_secret|url)":"([^"\\]{8,})`)
	secrets := secretFields.FindAllStringSubmatch(textOf(t, rawLog), -1)
	require.Greater(t, len(secrets), 100)
	cut := textOf(t, rawLog)[:500] + "\n"
	for _, command := range commands {
		for _, format := range formats {
			got := runOn(cut, command, "-caller=root", "-caller=billing", "-format", format, rawLog, "-")
			require.Contains(t, got.out, "root")
			for _, secret := range secrets {
				require.NotContains(t, got.out+got.err, secret[1], "%s as %s", command, format)
			}
		}
	}
}

func TestTokens_TheTableLeavesOutOnlyLoginsThatAnEntityCovers(t *testing.T) {
	var tokens []token
	for i := range 7 {
		for _, like := range [][2]string{{"login", "entity"}, {"login", ""}, {"created", "entity"}} {
			next := token{Connections: []string{"avinode/" + like[0]}}
			next.Name = "a"
			next.Origin, next.EntityID = like[0], like[1]
			next.Accessors = []string{fmt.Sprint("accessor-", like[0], like[1], i)}
			tokens = append(tokens, next)
		}
	}
	var out strings.Builder
	require.NoError(t, writeTokens(&out, tokens))
	assert.Equal(t, maxLogins, strings.Count(out.String(), "accessor-loginentity"))
	assert.Equal(t, 19, strings.Count(out.String(), "accessor-"))
	assert.Contains(t, out.String(), "2 earlier logins")
	assert.Contains(t, out.String(), "21 tokens in all. Connections read: avinode/created, avinode/login\n")
}

func TestTokens_TheTableGivesABatchTokensCreatorExpiryAndReads(t *testing.T) {
	got := runOn("", "tokens", "-caller=token-batch", vaultLog)
	assert.Contains(t, got.err, "policies are all that it has had at any time")
	table := got.out
	assert.Regexp(t, `Creator +approle, with the role billing and the entity [0-9a-f-]{36}\n`, table)
	assert.Regexp(t, `Accessor +none, as it is a batch token\n`, table)
	assert.Regexp(t, `Created by +hmac-sha256:[0-9a-f]{64}\n`, table)
	assert.Regexp(t, `Expires +20\S+Z\n`, table)
	assert.Regexp(t, `Reads +1 of avinode/prod, from 127.0.0.1, the last at 20\S+Z\n`, table)
}

func TestProgress_ShowsOnlyOnATerminalAndOnlyForALongRun(t *testing.T) {
	for name, tc := range map[string]struct {
		isTerminal bool
		takes      time.Duration
		want       string
	}{
		"a long run":  {true, 1500 * time.Millisecond, "\rRead 2 of 9 MB\r              \r"},
		"a short run": {true, 500 * time.Millisecond, ""},
		"no terminal": {false, time.Minute, ""},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var shown strings.Builder
				p := startProgress(console{err: &shown, isTerminal: tc.isTerminal}, []*logFile{{size: 4e6}, {size: 5e6}})
				_, _ = p.Write(make([]byte, 2e6))
				time.Sleep(tc.takes)
				p.stop()
				assert.Equal(t, tc.want, shown.String())
			})
		})
	}
}

func TestImports_ThePluginAndThisCommandStayApart(t *testing.T) {
	imports := func(command string) string {
		out, err := exec.Command("go", "list", "-deps", command).Output()
		require.NoError(t, err)
		return string(out)
	}
	const ours, theirs = `internal/auditlog|internal/auditreport|segmentio|ulikunitz`, `net/http\n|hashicorp/vault/`
	plugin, audit := imports("../vault-plugin-secrets-avinode"), imports(".")
	assert.Regexp(t, ours, audit)
	assert.Regexp(t, theirs, plugin)
	assert.NotRegexp(t, ours, plugin)
	assert.NotRegexp(t, theirs, audit)
}
