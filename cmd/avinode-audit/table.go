package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditreport"
)

// maxKeys is how many keys of metadata a table shows for a row.
const maxKeys = 20

// writeTable writes nothing if there are no rows. A row's metadata would be too wide for
// a column, so it has lines of its own under the row.
func writeTable[R row](w io.Writer, rows []R, columns []column[R]) error {
	if len(rows) == 0 {
		return nil
	}
	columns = slices.DeleteFunc(slices.Clone(columns), func(c column[R]) bool { return c.name == metadataName })
	cells := [][]string{each(columns, func(c column[R]) string { return strings.ToUpper(c.name) })}
	for _, row := range rows {
		cells = append(cells, each(columns, func(c column[R]) string { return tableCell(c, row) }))
	}
	lines := aligned(cells)

	var text strings.Builder
	text.WriteString(lines[0])
	for i, row := range rows {
		text.WriteString(lines[i+1])
		for _, line := range metadataLines(row.CallerMetadata()) {
			text.WriteString("    " + line + "\n")
		}
	}
	_, err := io.WriteString(w, text.String())
	return err
}

// aligned returns a line for each row of cells.
func aligned(cells [][]string) []string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, row := range cells {
		fmt.Fprintln(table, strings.Join(row, "\t"))
	}
	_ = table.Flush() // A strings.Builder never fails.
	return slices.Collect(strings.Lines(text.String()))
}

func tableCell[R row](c column[R], row R) string {
	if c.items != nil {
		return cmp.Or(shortList(c.items(row), 0, maxCell), "-")
	}
	return cmp.Or(shortText(c.cell(row), maxCell), "-")
}

func metadataLines(m auditreport.Metadata) []string {
	lines := metadataItems(m, maxCell)
	return withKeyCount(lines[:min(len(lines), maxKeys)], len(lines))
}
