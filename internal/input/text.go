// Package input reads values as people type, paste and save them. What is
// ambiguous is an error. An error continues a sentence that starts with the
// field's name, and never quotes text that might be a secret.
package input

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/hashicorp/go-secure-stdlib/parseutil"
)

// The limits on sizes, in bytes.
const (
	MaxSecret = 4 << 10
	MaxURL    = 4 << 10
	MaxCACert = 256 << 10
)

// Line returns s without the blanks, line ends and byte-order mark around it.
func Line(s string) (string, error) {
	if err := checkEncoding(s); err != nil {
		return "", err
	}
	s = strings.TrimFunc(s, isPadding)
	for _, r := range s {
		switch {
		case r == '\n' || r == '\r':
			return "", errors.New("has a line break (a control character) inside it; give one line")
		case unicode.IsControl(r):
			return "", fmt.Errorf("has the control character %U inside it; copy the value again", r)
		case r != ' ' && isPadding(r):
			return "", fmt.Errorf("has the invisible character %U inside it; copy the value again", r)
		}
	}
	return s, nil
}

// Lines cleans each line of s as Line does, and drops the empty ones.
func Lines(s string) (string, error) {
	if err := checkEncoding(s); err != nil {
		return "", err
	}
	var lines []string
	for raw := range strings.FieldsFuncSeq(s, func(r rune) bool { return r == '\n' || r == '\r' }) {
		line, err := Line(Spaced(raw))
		if err != nil {
			return "", err
		}
		if line != "" {
			lines = append(lines, line)
		}
	}
	return strings.Join(lines, "\n"), nil
}

// Spaced turns each run of blanks in s into one space. It suits values that
// are words, where a web page's no-break space means a space.
func Spaced(s string) string {
	return strings.Join(strings.FieldsFunc(s, func(r rune) bool { return r == '\t' || unicode.Is(unicode.Zs, r) }), " ")
}

func isPadding(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) }

// checkEncoding sees s after JSON has turned each invalid byte into U+FFFD.
func checkEncoding(s string) error {
	nuls := strings.Count(s, "\x00")
	switch {
	case nuls > 1 && nuls*4 >= utf8.RuneCountInString(s):
		return errors.New("looks like UTF-16; save the file as UTF-8")
	case strings.ContainsRune(s, utf8.RuneError):
		return errors.New("is not valid UTF-8; save the file as UTF-8")
	}
	return nil
}

// Text returns a parser for text of at most limit bytes, which then goes
// through each of checks.
func Text(limit int, checks ...func(string) (string, error)) func(string) (string, error) {
	return func(s string) (_ string, err error) {
		if len(s) > limit {
			return "", fmt.Errorf("is %d bytes, over the limit of %d", len(s), limit)
		}
		for i := 0; i < len(checks) && err == nil; i++ {
			s, err = checks[i](s)
		}
		return s, err
	}
}

// OneOf returns a parser for the given choices. It ignores letter case, reads
// - as _, and takes a choice's last word for the whole.
func OneOf[T ~string](choices ...T) func(string) (T, error) {
	return func(s string) (T, error) {
		s = strings.ReplaceAll(s, "-", "_")
		names := make([]string, len(choices))
		for i, choice := range choices {
			name := string(choice)
			if strings.EqualFold(s, name) || strings.EqualFold(s, name[strings.LastIndex(name, "_")+1:]) {
				return choice, nil
			}
			names[i] = name
		}
		return "", fmt.Errorf("must be one of %s", strings.Join(names, ", "))
	}
}

// Bool parses true or false.
func Bool(s string) (bool, error) {
	b, err := strconv.ParseBool(strings.ToLower(s))
	if err != nil {
		return false, errors.New("must be true or false")
	}
	return b, nil
}

// Count parses a whole number that is not negative.
func Count(s string) (int, error) {
	n, err := strconv.Atoi(s)
	if err != nil || n < 0 {
		return 0, errors.New("must be a whole number, 0 or more")
	}
	return n, nil
}

// maxSeconds is a century, which keeps date arithmetic from overflowing.
const maxSeconds = 36500 * 24 * 60 * 60

// Seconds parses a duration as Vault does: 90d, 1h30m or a number of seconds.
func Seconds(s string) (int64, error) {
	d, err := parseutil.ParseDurationSecond(s)
	seconds := int64(d.Seconds())
	switch {
	case err != nil:
		return 0, errors.New("must be a duration like 90d, 12h or 30m, or a number of seconds")
	case d < 0 || seconds > maxSeconds:
		return 0, errors.New("must be from 0 to 36500d")
	case float64(seconds) != d.Seconds():
		return 0, errors.New("must be whole seconds")
	}
	return seconds, nil
}
