package main

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditreport"
)

// report is what the summary needs to know of the rows.
type report struct {
	rows    int
	gaps    []string        // why there may be more
	omitted map[string]bool // the keys of metadata of which a row does not list every value
}

// writeReport writes a command's rows.
func writeReport(w io.Writer, opts *options, c *auditreport.Collector) (report, error) {
	switch opts.command {
	case "access":
		rows, gaps := c.Access()
		return reportOf(rows, gaps), writeRows(w, opts.format, rows, accessColumns)
	case "changes":
		rows := c.Changes()
		return reportOf(rows, nil), writeRows(w, opts.format, rows, changeColumns)
	}
	rows := c.Tokens()
	if opts.format == "table" {
		return reportOf(rows, nil), writeTokens(w, rows)
	}
	return reportOf(rows, nil), writeRows(w, opts.format, rows, tokenColumns)
}

func reportOf[R row](rows []R, gaps []string) report {
	r := report{rows: len(rows), gaps: gaps, omitted: map[string]bool{}}
	for _, row := range rows {
		for key := range row.CallerMetadata().Omitted {
			r.omitted[key] = true
		}
	}
	return r
}

func writeRows[R row](w io.Writer, format string, rows []R, columns []column[R]) error {
	switch format {
	case "json":
		return writeJSON(w, rows)
	case "csv":
		return writeCSV(w, rows, columns)
	}
	return writeTable(w, rows, columns)
}

func writeJSON[R row](w io.Writer, rows []R) error {
	encoded, err := json.MarshalIndent(rows, "", "  ")
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(w, printableJSON(string(encoded)))
	return err
}

func writeCSV[R row](w io.Writer, rows []R, columns []column[R]) error {
	records := [][]string{each(columns, func(c column[R]) string { return c.name })}
	for _, row := range rows {
		records = append(records, each(columns, func(c column[R]) string { return csvCell(c.cell(row)) }))
	}
	return csv.NewWriter(w).WriteAll(records)
}
