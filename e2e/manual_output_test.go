package e2e

import (
	"maps"
	"regexp"
	"slices"
	"strings"
)

// These read what avinode-audit prints, as someone who follows the manual does.

// tableRow has the cells of a row by their columns' names.
type tableRow map[string]string

var betweenCells = regexp.MustCompile(`  +`)

// tableRows reads the table that avinode-audit has printed among other text.
func tableRows(printed string) (rows []tableRow) {
	var head []string
	for line := range strings.Lines(printed) {
		cells := betweenCells.Split(strings.TrimSpace(line), -1)
		switch {
		case slices.Contains(cells, "ENTITY_ID"):
			head = cells
		case len(cells) == len(head):
			row := tableRow{}
			for i, name := range head {
				row[name] = cells[i]
			}
			rows = append(rows, row)
		}
	}
	return rows
}

// listedToken has the lines of a token by their labels.
type listedToken map[string]string

var labelledLine = regexp.MustCompile(`(?m)^( *)([A-Z][a-z]+(?: by)?)  +(.*)$`)

func listedTokens(printed string) (tokens []listedToken) {
	shared := listedToken{}
	for _, m := range labelledLine.FindAllStringSubmatch(printed, -1) {
		indent, label, value := m[1], m[2], m[3]
		switch label {
		case "Name":
			shared = listedToken{}
		case "Accessor":
			tokens = append(tokens, maps.Clone(shared))
		}
		if indent == "" {
			shared[label] = value
		} else {
			tokens[len(tokens)-1][label] = value
		}
	}
	return tokens
}

// columns gives some cells of each row of a table.
func columns(printed string, names ...string) (rows []string) {
	for _, row := range tableRows(printed) {
		var cells []string
		for _, name := range names {
			cells = append(cells, row[name])
		}
		rows = append(rows, strings.Join(cells, " "))
	}
	return rows
}
