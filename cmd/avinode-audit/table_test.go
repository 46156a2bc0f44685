package main

import (
	"encoding/csv"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditreport"
)

func numbered(format string, n int) (items []string) {
	for i := range n {
		items = append(items, fmt.Sprintf(format, i))
	}
	return items
}

func written(t *testing.T, format string, rows ...access) string {
	var out strings.Builder
	require.NoError(t, writeRows(&out, format, rows, accessColumns))
	return out.String()
}

// csvOf returns the cells of a row by their columns' names.
func csvOf(t *testing.T, row access) map[string]string {
	records, err := csv.NewReader(strings.NewReader(written(t, "csv", row))).ReadAll()
	require.NoError(t, err)
	cells := map[string]string{}
	for i, name := range records[0] {
		cells[name] = records[1][i]
	}
	return cells
}

func TestTable_ShowsMetadataUnderItsRow(t *testing.T) {
	ci := access{Mount: "first/", GrantedBy: []string{"a", "eu/b"}}
	ci.Values = map[string][]string{"repository": {"charter/search", "other/fork"}, "run": {"1"}}
	ci.Omitted = map[string]int{"run": 7}
	lines := strings.Split(written(t, "table", ci, access{Mount: "second/"}), "\n")
	require.Len(t, lines, 6)
	assert.Regexp(t, `^MOUNT  .*  ADDRESSES  GRANTED_BY$`, lines[0])
	assert.Regexp(t, `^first/ .*  -          a, eu/b$`, lines[1])
	assert.Equal(t, []string{"    repository=charter/search, other/fork", "    run=1 and 7 more"}, lines[2:4])
	assert.Regexp(t, `^second/ .*  -          -$`, lines[4])
	assert.Equal(t, "repository=charter/search, other/fork | run=1 and 7 more", csvOf(t, ci)["metadata"])
	assert.Equal(t, "a, eu/b", csvOf(t, ci)["granted_by"])
}

func TestTable_ShortensALongValueOrList(t *testing.T) {
	row := access{Addresses: numbered("10.0.4.%03d", 500), GrantedBy: []string{strings.Repeat("p", 500), "b"}}
	row.Role = strings.Repeat("r", 1000)
	row.Values = map[string][]string{}
	for _, key := range numbered("key-%02d", maxKeys+2) {
		row.Values[key] = []string{"a"}
	}
	table := written(t, "table", row)
	assert.Contains(t, table, " "+strings.Repeat("r", maxCell)+"… ")
	assert.Contains(t, table, "10.0.4.008, 10.0.4.009 and 490 more ")
	assert.Contains(t, table, " "+strings.Repeat("p", maxCell)+"… and 1 more\n")
	assert.Contains(t, table, "    key-19=a\n    and 2 more keys\n")
	assert.Equal(t, list(row.Addresses), csvOf(t, row)["addresses"])
}

func TestCSV_KeepsMetadataAndPoliciesWithinExcelsLimit(t *testing.T) {
	manyKeys := map[string][]string{}
	for _, key := range numbered("%d", 10_000) {
		manyKeys[key] = []string{""}
	}
	for name, tc := range map[string]struct {
		values map[string][]string
		has    string
	}{
		"many values":     {map[string][]string{"a_run": numbered("%040d", 1000), "repository": {"fork"}}, ` and \d+ more \| repository=fork$`},
		"many keys":       {manyKeys, ` \| and \d+ more keys$`},
		"wide characters": {map[string][]string{"a": {strings.Repeat("𝄞", 50_000)}}, `𝄞…$`},
		"escapes":         {map[string][]string{"a": {strings.Repeat("\x1b;=", 50_000)}}, `…$`},
	} {
		t.Run(name, func(t *testing.T) {
			row := access{GrantedBy: numbered("policy-%d", 5000)}
			row.Values = tc.values
			cells := csvOf(t, row)
			assert.Regexp(t, tc.has, cells["metadata"])
			for _, column := range []string{"metadata", "granted_by"} {
				assert.Less(t, len(utf16.Encode([]rune(cells[column]))), 32_767, column)
			}
		})
	}
}

func TestRun_SaysWhichKeysOfMetadataHaveTooManyValues(t *testing.T) {
	lines := strings.SplitAfter(textOf(t, vaultLog), "\n")
	read := lines[slices.IndexFunc(lines, regexp.MustCompile(`"token_id":"[0-9a-f]{16}"`).MatchString)]
	var log strings.Builder
	for _, run := range numbered("%d", auditreport.MaxValues+1) {
		log.WriteString(strings.NewReplacer(`"metadata":{`, `"metadata":{"run_id":"`+run+`",`, `"id":"`, `"id":"`+run).Replace(read))
	}
	got := runOn(log.String(), "access", "-")
	assert.Equal(t, exitComplete, got.exit)
	assert.Contains(t, got.err, "only the first 1000 values of a key of metadata. There are more of: run_id.")
	assert.NotContains(t, runOn(read, "access", "-").err, "metadata")
	assert.Contains(t, runOn(read, "tokens", "-caller=billing", "-").out, "    Metadata    role_name=billing\n")
}
