package auditlog_test

import (
	"encoding/csv"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func export(separator rune, rows ...[]string) string {
	var text strings.Builder
	w := csv.NewWriter(&text)
	w.Comma = separator
	if err := w.WriteAll(rows); err != nil {
		panic(err)
	}
	return text.String()
}

func TestCSV_GivesTheEntriesOfAnExport(t *testing.T) {
	request, response := aRead("vault")
	want, _ := read(request + "\n" + response)
	hash := "hmac-sha256:" + strings.Repeat("a", 64)
	withCells := func(separator rune, cells func(line string) []string) string {
		return export(separator, []string{"time", "message"}, cells(request), cells(response))
	}
	last := func(line string) []string { return []string{"Mar 2, 2027 @ 12:00", line} }
	plain := withCells(',', last)
	for name, log := range map[string]string{
		"commas":            plain,
		"semicolons":        withCells(';', last),
		"tabs":              withCells('\t', last),
		"the first column":  withCells(';', func(l string) []string { return []string{l, "host"} }),
		"no header":         "\ufeff" + export(',', []string{request}, []string{response}),
		"a title":           "sep=;\nVault's log\n\n" + withCells(';', last),
		"CRLF":              strings.ReplaceAll(plain, "\n", "\r\n"),
		"no last newline":   strings.TrimSuffix(plain, "\n"),
		"UTF-16 in gzip":    encodings["UTF-16 in gzip"](plain),
		"a prefix":          withCells(',', func(l string) []string { return last(syslog + l + "\n") }),
		"indented":          withCells(';', func(l string) []string { return last(indented(l)) }),
		"a record":          withCells(',', func(l string) []string { return last(docker("stdout", l+"\n")) }),
		"labels":            withCells(',', func(l string) []string { return []string{`{"app":"vault"}`, l} }),
		"copies of fields":  withCells(',', func(l string) []string { return []string{hash, l, `{"accessor":"` + hash + `"}`} }),
		"the server's rows": export(',', last(serverLine), last(request), last(serverJSON), last(response)),
	} {
		t.Run(name, func(t *testing.T) {
			got, problems := read(log)
			assert.Empty(t, problems)
			assert.Equal(t, facts(want), facts(got))
		})
	}
}

func TestCSV_JoinsALineThatIsSplitOverRows(t *testing.T) {
	request, _ := aRead("vault")
	long := strings.Replace(request, `"request":{`, `"request":{"data":{"a":"`+strings.Repeat("a", 20_000)+`"},`, 1)
	want, _ := read(long)
	got, problems := read(export(',', []string{"a", long[:16<<10], "b"}, []string{"a", long[16<<10:], "b"}))
	assert.Empty(t, problems)
	assert.Equal(t, facts(want), facts(got))
}

func TestCSV_AccountsForEveryRow(t *testing.T) {
	request, response := aRead("vault")
	hash := "hmac-sha256:" + strings.Repeat("a", 64)
	row := func(cells ...string) string { return export(',', cells) }
	whole := row("a", request)
	const cut = "an entry is cut short"
	for name, tc := range map[string]struct {
		log     string
		entries int
		says    string
	}{
		"a cell that the store has cut": {whole + row("a", response[:500]), 1, "line 2: " + cut},
		"an export that is cut off":     {whole + whole[:500], 1, "line 2: " + cut},
		"only half a row":               {whole[:500], 0, "line 1: " + cut},
		"a stray quote":                 {whole + `a"` + whole + whole, 2, "line 2: " + cut},
		"after a cell of many lines":    {row(request+"\n\n") + row(response[:500]), 1, "line 4: " + cut},
		"cut, beside a copy":            {whole + row(`{"client_token":"a"}`, request+response[:500]), 2, "line 2: " + cut},
		"a row with only fields":        {whole + row(hash, hash), 1, "line 2: an entry's fields are flattened"},
		"an entry with no time":         {whole + row(strings.Replace(response, `"time"`, `"at"`, 1)), 1, "line 2: an entry has no time"},
		"gzip that is cut short":        {strings.TrimRight(gzipped(whole), "\x00"), 1, "the rest cannot be read"},
	} {
		t.Run(name, func(t *testing.T) {
			entries, problems := read(tc.log)
			assert.Len(t, entries, tc.entries)
			require.Len(t, problems, 1)
			assert.Contains(t, problems[0], tc.says)
		})
	}
}

func TestCSV_DoesNotHoldARowThatNeverEnds(t *testing.T) {
	request, _ := aRead("vault")
	start := strings.NewReader(export(',', []string{request}) + `"`)
	entries, problems := readAll(io.MultiReader(start, repeated(strings.Repeat("a", 1<<20)+"\n", 40)))
	assert.Len(t, entries, 1)
	assert.Equal(t, []string{"line 2: the rest cannot be read: a row is over the limit of 32 MiB"}, problems)
}

func TestCSV_IsNotTakenForASystemsLogThatHasARowOfIt(t *testing.T) {
	request, _ := aRead("vault")
	const row = `Mar 2 a postgres[1]: AUDIT: WRITE,"{""a"":1}"` + "\n"
	for name, rest := range map[string]string{
		"an entry":        syslog + request + "\n",
		"a record":        docker("stdout", request+"\n") + "\n",
		"much text first": strings.Repeat(serverLine+"\n", 10_000) + request + "\n",
	} {
		t.Run(name, func(t *testing.T) {
			entries, _ := read(row + rest)
			assert.Len(t, entries, 1)
		})
	}
}

func TestCSV_IsNotTakenForALogWithAnEmptyKey(t *testing.T) {
	request, _ := aRead("vault")
	entries, problems := read(`{"":"a","log":` + request + "}\n")
	assert.Len(t, entries, 1)
	assert.Empty(t, problems)
}
