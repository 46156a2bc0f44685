package auditlog_test

import (
	"bytes"
	"compress/bzip2"
	"compress/gzip"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditlog"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditreport"
)

var servers = []string{"vault", "openbao"}

// linesOf returns those of the fixtures that match a pattern. e2e/review_test.go says what
// was done to the servers that wrote them.
func linesOf(pattern string) (lines []string) {
	for _, path := range must(filepath.Glob("testdata/" + pattern + ".log.gz")) {
		text := must(io.ReadAll(must(gzip.NewReader(bytes.NewReader(must(os.ReadFile(path)))))))
		lines = append(lines, strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' })...)
	}
	return lines
}

// aRead returns the entries of the first read that shows a token's ID.
func aRead(server string) (request, response string) {
	lines := linesOf(server + "/node-1/audit")
	i := slices.IndexFunc(lines, func(l string) bool {
		return strings.Contains(l, `"token_id":"`) && !strings.Contains(l, `"token_id":"hmac`)
	})
	return lines[i-1], lines[i]
}

func readAll(log io.Reader) (entries []*auditlog.Entry, problems []string) {
	r := auditlog.NewReader(log)
	for {
		entry, err := r.Next()
		switch {
		case errors.Is(err, io.EOF):
			return entries, problems
		case err != nil:
			problems = append(problems, err.Error())
		default:
			entries = append(entries, entry)
		}
	}
}

func read(log string) ([]*auditlog.Entry, []string) { return readAll(strings.NewReader(log)) }

// facts leaves out how the data was spaced.
func facts(entries []*auditlog.Entry) (all []string) {
	for _, e := range entries {
		auth := e.Auth
		auth.Metadata.All = auditlog.MetadataJSON(fmt.Sprint(auth.Metadata.All.Values()))
		auth.PolicyResults = auditlog.PolicyResults(fmt.Sprint(auth.PolicyResults.Granting()))
		all = append(all, fmt.Sprint(e.Time, e.Type, e.Error, auth, e.Request.ID, e.Request.Path, e.Request.Data.Fields(), e.Response.Data.Answer()))
	}
	return all
}

func TestReader_ReadsTheFieldsOfARealEntry(t *testing.T) {
	for _, server := range servers {
		request, response := aRead(server)
		entries, problems := read(request + "\n" + response + "\n")
		require.Empty(t, problems)
		require.Len(t, entries, 2)
		e := entries[1]
		assert.False(t, entries[0].IsResponse())
		assert.True(t, e.IsResponse())
		assert.Equal(t, entries[0].Request.ID, e.Request.ID)
		assert.Equal(t, "approle billing [application default] service", fmt.Sprint(e.Auth.DisplayName, " ", e.Auth.Metadata.Role, " ", e.Auth.Policies, " ", e.Auth.TokenType))
		assert.Equal(t, []string{"read", "avinode/creds/prod", "avinode/", "avinode", "127.0.0.1"},
			[]string{e.Request.Operation, e.Request.Path, e.Request.MountPoint, e.Request.MountType, e.Request.RemoteAddress})
		answer := e.Response.Data.Answer()
		assert.True(t, answer.HasToken)
		assert.Len(t, answer.TokenID, 16)
		assert.InDelta(t, 30*time.Minute, answer.ExpiresIn, float64(time.Minute))
	}
}

func TestReader_GivesTheSameEntriesInEachForm(t *testing.T) {
	for _, server := range servers {
		request, response := aRead(server)
		// One entry is longer than any of the tools lets a line be.
		long := strings.Replace(response, `"request":{`, `"request":{"data":{"a":"`+strings.Repeat(`\"}{\\`, 20_000)+`"},`, 1)
		lines := []string{request, long, response}
		want, _ := read(strings.Join(lines, "\n"))
		require.Len(t, want, 3)

		logs := map[string]string{}
		for _, line := range lines {
			for name, envelope := range envelopes {
				logs[name] += envelope(line)
			}
			for name, splitter := range splitters {
				logs[name+", split"] += split(line, 16<<10, splitter)
			}
			logs["journalctl, split"] += split(line, 48<<10, func(part string, _ bool) string { return syslog + part + "\n" })
			logs["journalctl -o cat, split"] += split(line, 48<<10, func(part string, _ bool) string { return part + "\n" })
		}
		for name, encode := range encodings {
			logs["encoded: "+name] = encode(logs["plain"])
		}
		for name, log := range logs {
			t.Run(server+"/"+name, func(t *testing.T) {
				got, problems := read(log)
				assert.Empty(t, problems)
				assert.Equal(t, facts(want), facts(got))
			})
		}
	}
}

func TestReader_TakesNumbersAndTimesAsALogStoreWritesThem(t *testing.T) {
	_, response := aRead("vault")
	want, _ := read(response)
	numbers, times := regexp.MustCompile(`":(\d+)`), regexp.MustCompile(`"([\d-]{10})T([\d:.]+)Z"`)
	for _, log := range []string{
		numbers.ReplaceAllString(response, `":$1.0`),
		numbers.ReplaceAllString(response, `":"$1"`),
		times.ReplaceAllString(response, `"${1}T$2+0000"`),
		times.ReplaceAllString(response, `"$1 $2+00:00"`),
		times.ReplaceAllString(response, `"$1 $2 UTC"`),
		strings.Replace(response, `"time"`, `"@timestamp"`, 1),
		record(object{"timestamp": want[0].Time, "jsonPayload": json.RawMessage(strings.Replace(response, `"time"`, `"at"`, 1))}),
	} {
		require.NotEqual(t, response, log)
		got, problems := read(log + "\n")
		assert.Empty(t, problems)
		assert.Equal(t, facts(want), facts(got), log)
	}
	_, problems := read(times.ReplaceAllString(response, `"$1 $2"`) + "\n")
	assert.NotEmpty(t, problems, "a time with no zone")
}

func TestReader_TakesATimeThatAShipperHasMoved(t *testing.T) {
	_, response := aRead("vault")
	ownTime := regexp.MustCompile(`"time":"[^"]*"`)
	noon := time.Date(2027, 3, 2, 12, 0, 0, 250e6, time.UTC)
	for field, want := range map[string]time.Time{
		`"date":"2027-03-02T12:00:00.25Z"`:        noon,
		`"date":1803988800.25`:                    noon,
		`"time":1803988800.25`:                    noon,
		`"timestamp":1803988800250`:               noon,
		`"@timestamp":"1803988800250"`:            noon,
		`"@timestamp":null,"date":1803988800.25`:  noon,
		`"date":1900000000,"time":1803988800.250`: noon,
		`"date":20270302`:                         {},
		`"date":20270302120000`:                   {},
		`"date":180398880025`:                     {},
		`"date":"2027-03-02"`:                     {},
	} {
		t.Run(field, func(t *testing.T) {
			entries, problems := read(ownTime.ReplaceAllString(response, field) + "\n")
			if want.IsZero() {
				assert.Empty(t, entries)
				assert.NotEmpty(t, problems)
				return
			}
			require.Len(t, entries, 1)
			assert.Equal(t, want, entries[0].Time)
		})
	}
	entries, _ := read(`{"date":1803988800.25,"log":` + ownTime.ReplaceAllString(response, `"at":1`) + "}\n")
	require.Len(t, entries, 1)
	assert.Equal(t, noon, entries[0].Time, "in a record")
}

func TestReader_TakesUnixTimeOrADateOnlyIfThereIsNoOtherTime(t *testing.T) {
	_, response := aRead("vault")
	with := func(fields string) string {
		return regexp.MustCompile(`"time":"[^"]*"`).ReplaceAllString(response, fields)
	}
	const exact = `"@timestamp":"2027-03-02T12:00:00.25Z"`
	for _, added := range []string{`"time":1900000000`, `"timestamp":1900000000000`, `"date":"2027-03-02T00:00:00Z"`} {
		for where, log := range map[string]string{
			"beside it":            with(added + "," + exact),
			"in the entry":         "{" + exact + `,"log":` + with(added) + "}",
			"in the entry as text": "{" + exact + `,"log":` + strconv.Quote(with(added)) + "}",
			"in an inner record":   "{" + exact + `,"a":{` + added + `,"log":` + with(`"at":1`) + "}}",
			"in the record":        "{" + added + `,"log":` + with(exact) + "}",
		} {
			t.Run(added+" "+where, func(t *testing.T) {
				entries, _ := read(log + "\n")
				require.Len(t, entries, 1)
				assert.Equal(t, time.Date(2027, 3, 2, 12, 0, 0, 250e6, time.UTC), entries[0].Time)
			})
		}
	}
}

// Go has no writer for bzip2.
func TestReader_ReadsBzip2(t *testing.T) {
	packed := must(os.ReadFile("testdata/bzip2.log.bz2"))
	want, _ := readAll(bzip2.NewReader(bytes.NewReader(packed)))
	require.NotEmpty(t, want)
	got, problems := read(string(packed))
	assert.Empty(t, problems)
	assert.Equal(t, want, got)
}

func TestReader_ReportsAnEntryThatIsCutAnywhere(t *testing.T) {
	for _, server := range servers {
		request, response := aRead(server)
		whole := request + "\n"
		for at := 2; at < len(response)-2; at += 1 + at/20 {
			start, end := response[:at], response[len(response)-at-2:]
			for name, log := range map[string]string{
				"its start":                   whole + start + "\n" + whole,
				"its start, at the end":       whole + whole + start + "\n",
				"its start, in Docker":        whole + docker("stdout", start+"\n") + whole,
				"its start, in journald":      journald("1", request) + journald("1", start) + journald("1", request),
				"its start, and the server's": journald("1", request) + journald("1", request) + journald("1", start) + journald("1", serverLine),
				"its start, in Kubernetes":    whole + whole + cri("stdout F", " "+start),
				"its end":                     whole + end + "\n" + whole,
				"its end, as a prefix":        whole + end + whole,
			} {
				entries, problems := read(log)
				require.Len(t, entries, 2, "%s, at %d", name, at)
				require.Len(t, problems, 1, "%s, at %d", name, at)
				require.Regexp(t, `^line [23]: an entry is cut short`, problems[0], "%s, at %d", name, at)
			}
		}
	}
}

func TestReader_ReportsEachEndOfAnEntry(t *testing.T) {
	for _, server := range servers {
		request, response := aRead(server)
		for at := 1; at < len(response)-1; at++ {
			_, problems := read(request + "\n" + response[at:] + "\n")
			require.NotEmpty(t, problems, "%s", response[at:])
		}
	}
}

func TestReader_ReportsACompressedLogThatIsCutAnywhere(t *testing.T) {
	request, _ := aRead("vault")
	for name, packed := range map[string]string{
		"gzip":  gzipped(request + "\n"),
		"zstd":  encodings["zstd"](request + "\n"),
		"xz":    encodings["xz"](request + "\n"),
		"bzip2": string(must(os.ReadFile("testdata/bzip2.log.bz2"))),
	} {
		for at := 1; at < len(packed); at++ {
			if at < 50 || at%100 == 0 || at > len(packed)-50 {
				_, problems := read(packed[:at])
				assert.True(t, problems != nil, "%s, at %d of %d", name, at, len(packed))
			}
		}
	}
}

// withDictionary changes what the one block of an xz file declares.
func withDictionary(packed string, size byte) string {
	changed := []byte(packed)
	header := changed[12:24]
	header[4] = size
	binary.LittleEndian.PutUint32(header[8:], crc32.ChecksumIEEE(header[:8]))
	return string(changed)
}

func TestReader_RefusesALogThatTakesTooMuchMemoryToUnpack(t *testing.T) {
	request, _ := aRead("vault")
	xz := encodings["xz"](request + "\n")
	for name, tc := range map[string]struct {
		log     string
		entries int
		says    string
	}{
		"128 MiB":             {withDictionary(xz, 30), 1, ""},
		"192 MiB":             {withDictionary(xz, 31), 0, "128 MiB; unpack it first, with xz -d"},
		"4 GiB, further on":   {xz + "\x00\x00\x00\x00" + withDictionary(xz, 40), 1, "128 MiB; unpack it first, with xz -d"},
		"zstd with --long=30": {"\x28\xb5\x2f\xfd\x00\xa0\x01\x00\x00", 0, "512 MiB; unpack it first, with zstd -d --long=31"},
		"zstd, in one piece":  {"\x28\xb5\x2f\xfd\xa0\x00\x00\x00\x40\x01\x00\x00", 0, "512 MiB; unpack it first, with zstd -d --long=31"},
	} {
		t.Run(name, func(t *testing.T) {
			entries, problems := read(tc.log)
			assert.Len(t, entries, tc.entries)
			assert.Equal(t, tc.says == "", problems == nil, "%q", problems)
			assert.Contains(t, strings.Join(problems, "\n"), tc.says)
		})
	}
}

func TestReader_ForgivesHalfALineAtTheEnd(t *testing.T) {
	request, response := aRead("vault")
	for _, name := range []string{"plain", "syslog", "Docker", "Kubernetes", "journald", "Vector", "Docker in Vector"} {
		first, last := envelopes[name](request), envelopes[name](response)
		for at := 1; at < len(response); at += 1 + at/20 {
			entries, problems := read(first + last[:at])
			require.Len(t, entries, 1, "%s, at %d", name, at)
			require.Empty(t, problems, "%s, at %d", name, at)
		}
	}
	for _, part := range []string{docker("stdout", response[:500]), cri("stdout P", response[:500]), serverJSON[:40], `{"auth":{"policies":["operations","operations"`} {
		_, problems := read(request + "\n" + part)
		assert.Empty(t, problems, part)
	}
}

func TestReader_AccountsForEveryLine(t *testing.T) {
	request, response := aRead("vault")
	whole := request + "\n"
	packed := gzipped(whole + whole)
	withoutHashes := strings.ReplaceAll(response, "hmac-sha256:", "")
	const cut, notText = "an entry is cut short", "this is not text"
	const missed = "Forwarding to syslog missed 5 messages."
	const noTime, flattened = "an entry has no time", "an entry's fields are flattened"
	hash := "hmac-sha256:" + strings.Repeat("a", 64)
	for name, tc := range map[string]struct {
		log     string
		entries int
		says    string
	}{
		"a cut entry, then a whole one":     {response[:700] + whole, 1, "line 1: " + cut},
		"the middle of an entry":            {whole + serverLine + withoutHashes[600:900] + "\n", 1, "line 2: " + cut},
		"an entry with no time":             {whole + strings.Replace(withoutHashes, `"time"`, `"at"`, 1) + "\n", 1, "line 2: " + noTime},
		"a field of another type":           {whole + strings.Replace(response, `"policies":[`, `"policies":[1,`, 1) + "\n", 1, "line 2: " + cut},
		"a flattened entry":                 {whole + `{"request.path":"a","request.mount_type":"avinode"}` + "\n", 1, "line 2: " + flattened},
		"one of an export with no time":     {`{"hits":[` + request + "," + strings.Replace(response, `"time"`, `"at"`, 1) + "]}\n", 1, "line 1: " + noTime},
		"flattened, beside others":          {`{"hits":[` + serverJSON + "," + request + `,{"request.mount_type":"a","@level":null}]}` + "\n", 1, "line 1: " + flattened},
		"flattened, in capitals":            {whole + `{"REQUEST_MOUNT_TYPE":"avinode"}` + "\n", 1, "line 2: " + flattened},
		"some columns of an entry":          {whole + `{"who":"hmac-sha256:` + strings.Repeat("a", 64) + `"}` + "\n", 1, "line 2: " + cut},
		"flattened, with a brace":           {whole + `{"agent":"a {","request.mount_type":"avinode"}` + "\n", 1, "line 2: " + flattened},
		"flattened, with a type":            {`[{"auth_accessor_s":"` + hash + `","request_path_s":"a"}]` + "\n", 0, "line 1: " + flattened},
		"flattened, as CSV":                 {"auth.accessor,request.path\n\"" + hash + "\",\"a\"\n", 0, "line 2: " + flattened},
		"YAML":                              {"---\njsonPayload:\n  auth:\n    accessor: " + hash + "\n", 0, "line 4: an entry is in YAML"},
		"a time only in the prefix":         {"2027-03-02T12:00:00+00:00\tvault\t" + strings.Replace(response, `"time"`, `"at"`, 1) + "\n", 0, "line 1: " + noTime},
		"JSONx":                             {whole + `<json:string name="accessor">hmac-sha256:1</json:string>` + "\n", 1, "line 2: " + flattened},
		"an export that is cut off":         {`{"hits":[` + request + "," + response[:100], 1, "line 1: " + cut},
		"an export of text that is cut off": {record(object{"values": []string{request, request, request}})[:3*len(request)], 0, "line 1: " + cut},
		"indented JSON that is cut":         {whole + indented(response)[:500] + "\n", 1, "line 2: " + cut},
		"a part of an ended process":        {journald("1", response[:500]) + journald("2", request), 1, "line 1: " + cut},
		"a part after a whole split entry":  {journald("1", request[:500]) + journald("1", request[500:]) + journald("1", response[:500]) + journald("2", request), 2, "line 3: " + cut},
		"parts that end, and are cut":       {whole + cri("stdout P", response[:500]) + cri("stdout F", response[500:600]), 1, "line 2: " + cut},
		"a long record that is cut":         {`{"log":"` + strings.Repeat("a", 9000) + "\n" + docker("stdout", whole), 1, "line 1: " + cut},
		"records after one that is cut":     {`{"log":"` + strings.Repeat("a", 9000) + "\n" + docker("stdout", whole) + docker("stdout", response[:700]+"\n"), 1, "line 3: " + cut},
		"parts beside a copy of a field":    {record(object{"log": response[:500], "who": hash}) + record(object{"log": response[500:] + "\n", "who": hash}), 1, ""},
		"nesting with no end":               {whole + strings.Repeat(`{"a":[`, 20_000) + "\n" + whole, 2, "line 2: " + cut},
		"deep nesting":                      {whole + `{"a":` + strings.Repeat("[", 30_000) + strings.Repeat("]", 30_000) + "}\n", 1, "line 2: " + cut},
		"records with copies, in an array":  {`{"hits":[{"log":` + request + `,"copy":"` + hash + `"}]}` + "\n", 1, ""},
		"deep records":                      {strings.Repeat(`{"a":`, 20) + response + strings.Repeat("}", 20) + "\n", 0, "line 1: " + cut},
		"a compressed log at the end":       {whole + packed, 1, "line 2: " + notText},
		"UTF-16 at the end":                 {whole + encodings["UTF-16"](whole), 1, "line 2: " + notText},
		"NULs, as after a crash":            {whole + "\x00\x00\x00" + whole, 2, "line 2: " + notText},
		"a zip archive":                     {"PK\x03\x04\xff", 0, "line 1: " + notText},
		"gzip that is cut short":            {packed[:len(packed)-4], 2, "line 3: the rest cannot be read"},
		"gzip with text after it":           {packed + whole, 2, "line 3: the rest cannot be read"},
		"gzip with no header":               {"\x1f\x8bnothing at all", 0, "line 1: the rest cannot be read"},
		"journald's note":                   {whole + "Mar 2 a systemd-journald[1]: Suppressed 5 messages from vault.service\n", 1, "line 2: the system's log dropped"},
		"journald's note, as JSON":          {whole + `{"N_DROPPED":"5"}` + "\n", 1, "line 2: the system's log dropped"},
		"journald's note to syslog":         {whole + "Mar 2 a systemd-journald[1]: " + missed + "\n", 1, "line 2: syslog missed messages"},
		"that note, in journald's JSON":     {whole + record(object{"SYSLOG_IDENTIFIER": "systemd-journald", "MESSAGE": missed}), 1, ""},
		"rsyslog's note":                    {whole + "rsyslogd: imjournal: 5 messages lost due to rate-limiting\n", 1, "line 2: the system's log dropped"},
		"journalctl without --all":          {whole + journald("1", nil), 1, "line 2: journalctl left out"},
		"journalctl's blob":                 {whole + syslog + "[48.0K blob data]\n", 1, "line 2: journalctl left out"},
		"another file":                      {"eyJhdXRoIjp7fX0=\n", 0, "line 1: this is neither"},
		"the server's log alone":            {serverLine + "\n", 0, ""},
		"the server's JSON alone":           {serverJSON + "\n", 0, ""},
		"an empty file":                     {"", 0, ""},
		"blank lines":                       {"\ufeff\r\n \n", 0, ""},
	} {
		t.Run(name, func(t *testing.T) {
			entries, problems := read(tc.log)
			assert.Len(t, entries, tc.entries)
			assert.Equal(t, tc.says == "", problems == nil, "%q", problems)
			assert.Contains(t, strings.Join(problems, "\n"), tc.says)
		})
	}
}

func TestReader_TakesNoEntryOutOfAnother(t *testing.T) {
	request, response := aRead("vault")
	forged := strings.Replace(request, `"billing"`, strings.TrimSpace(record(response)), 1)
	entries, problems := read(docker("stdout", forged+"\n"))
	assert.Empty(t, problems)
	require.Len(t, entries, 1)
	assert.Equal(t, response, entries[0].Auth.Metadata.Role)
}

// repeated reads text n times, without holding that.
func repeated(text string, n int) io.Reader {
	readers := make([]io.Reader, n)
	for i := range readers {
		readers[i] = strings.NewReader(text)
	}
	return io.MultiReader(readers...)
}

func TestReader_DoesNotHoldALineThatIsTooLong(t *testing.T) {
	request, _ := aRead("vault")
	const megabyte = 1 << 20
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	entries, problems := readAll(io.MultiReader(repeated(strings.Repeat("a", megabyte), 300), strings.NewReader("\n"+request)))
	runtime.ReadMemStats(&after)
	assert.Len(t, entries, 1)
	assert.Equal(t, []string{"line 1: the line is over the limit of 32 MiB"}, problems)
	assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(5*auditlog.MaxLine))

	parts := repeated(cri("stdout P", strings.Repeat("a", megabyte)), auditlog.MaxLine/megabyte)
	entries, problems = readAll(io.MultiReader(strings.NewReader(cri("stdout P", `{"a":"`)), parts, strings.NewReader(cri("stdout F", request))))
	assert.Len(t, entries, 1)
	assert.Equal(t, []string{"line 1: the line is over the limit of 32 MiB"}, problems)
}

func TestReader_TheLimitIsForEachLineThatIsSplit(t *testing.T) {
	request, _ := aRead("vault")
	const megabyte = 1 << 20
	long := strings.Replace(request, `"request":{`, `"request":{"data":{"a":"`+strings.Repeat("a", megabyte)+`"},`, 1)
	const lines = auditlog.MaxLine/megabyte + 1
	entries, problems := readAll(repeated(split(long, megabyte/2, splitters["Kubernetes"]), lines))
	assert.Empty(t, problems)
	assert.Equal(t, lines, len(entries))
}

func TestReader_ALogOfEntriesCanHaveAnyOtherText(t *testing.T) {
	request, _ := aRead("vault")
	_, problems := read(request + "\nStarting the container\n")
	assert.Empty(t, problems)
}

// reports returns every report on some logs, as JSON.
func reports(t *testing.T, tokenID string, logs ...string) (all []string) {
	everyone := auditreport.NewCollector(auditreport.Query{Plugin: "avinode", WantsTokens: true})
	holders := auditreport.NewCollector(auditreport.Query{Plugin: "avinode", TokenID: tokenID})
	for _, log := range logs {
		entries, problems := read(log)
		require.Empty(t, problems)
		for _, e := range entries {
			everyone.Add(e)
			holders.Add(e)
		}
	}
	for _, c := range []*auditreport.Collector{everyone, holders} {
		rows, gaps := c.Access()
		require.NotEmpty(t, rows)
		all = append(all, record(rows), record(gaps), record(c.Gaps()))
	}
	return append(all, record(everyone.Changes()), record(everyone.Tokens()))
}

func pick[T any](random *rand.Rand, from map[string]T) T {
	names := slices.Sorted(maps.Keys(from))
	return from[names[random.IntN(len(names))]]
}

func TestReader_TheRowsDoNotDependOnOrderSplittingOrEnvelope(t *testing.T) {
	for _, server := range servers {
		lines := slices.Concat(linesOf(server+"/*/audit"), linesOf(server+"/node-1/second"))
		_, response := aRead(server)
		entries, _ := read(response)
		id := entries[0].Response.Data.Answer().TokenID
		want := reports(t, id, strings.Join(lines, "\n"))

		for seed := range uint64(6) {
			t.Run(fmt.Sprint(server, "/seed ", seed), func(t *testing.T) {
				t.Parallel()
				random := rand.New(rand.NewPCG(seed, 0))
				files := make([]string, 1+random.IntN(4))
				withCopies := slices.Concat(lines, lines[:random.IntN(len(lines))])
				for _, i := range random.Perm(len(withCopies)) {
					form := pick(random, envelopes)(withCopies[i])
					if random.IntN(3) == 0 {
						form = split(withCopies[i], 20+random.IntN(1000), pick(random, splitters))
					}
					files[random.IntN(len(files))] += strings.TrimSuffix(form, "\n") + "\n"
				}
				for i := range files {
					files[i] = pick(random, encodings)(files[i])
				}
				assert.Equal(t, want, reports(t, id, files...))
			})
		}
	}
}

// FuzzReader puts anything between two entries. If one of those is lost, that must be reported.
func FuzzReader(f *testing.F) {
	request, response := aRead("openbao")
	for _, envelope := range envelopes {
		f.Add(envelope(request))
	}
	for _, splitter := range splitters {
		f.Add(split(request, 700, splitter))
	}
	f.Add(response[:500])
	f.Add(export(';', []string{"a", request}))
	f.Add(encodings["zstd"](request))
	f.Add(encodings["xz"](request))
	want, _ := read(response)
	f.Fuzz(func(t *testing.T, between string) {
		read(between)
		entries, problems := read(response + "\n" + between + "\n" + response + "\n")
		require.Equal(t, want[0], entries[0])
		if !slices.Contains(facts(entries[1:]), facts(want)[0]) {
			require.NotEmpty(t, problems)
		}
		for _, e := range entries {
			require.False(t, e.Time.IsZero())
		}
	})
}
