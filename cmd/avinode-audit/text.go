package main

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode/utf16"
)

// Callers choose their tokens' names and metadata, and the paths and fields of their requests.
// So each value goes through one of these functions on its way out.

// printable escapes what a terminal would act on or not show, such as ESC and a change of direction.
func printable(s string) string {
	return escape(s, func(r rune) string { return strings.Trim(strconv.QuoteRuneToASCII(r), "'") })
}

// printableJSON is printable for JSON, whose values stay as they are.
func printableJSON(encoded string) string {
	return escape(encoded, func(r rune) (escaped string) {
		if r == '\n' { // Inside a string it is escaped already.
			return "\n"
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			escaped += fmt.Sprintf(`\u%04x`, unit)
		}
		return escaped
	})
}

func escape(s string, escaped func(rune) string) string {
	var b strings.Builder
	for _, r := range s {
		if strconv.IsPrint(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(escaped(r))
		}
	}
	return b.String()
}

// formula also matches after a semicolon, where a spreadsheet starts a new cell in many countries.
var formula = regexp.MustCompile(`(^|;)([ "]*[=+\-@＝＋－＠])`)

// csvCell puts an apostrophe before what a spreadsheet would take for a formula.
func csvCell(s string) string { return formula.ReplaceAllString(printable(s), "$1'$2") }

func timeText(t time.Time) string { return t.UTC().Format(time.RFC3339) }
