package input

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/hashicorp/go-secure-stdlib/parseutil"
)

const (
	daySeconds = 24 * 60 * 60
	// maxSeconds is a century, which keeps date arithmetic from overflowing.
	maxSeconds = 36500 * daySeconds
)

// Period is a length of time, of which some may be calendar months.
type Period struct {
	Months  int   `json:"months"`
	Seconds int64 `json:"seconds"`
}

// From returns the end of p if it starts at t. A month that is too short ends
// it on its last day.
func (p Period) From(t time.Time) time.Time {
	end := t.AddDate(0, p.Months, 0)
	if end.Day() != t.Day() {
		end = end.AddDate(0, 0, -end.Day())
	}
	return end.Add(time.Duration(p.Seconds) * time.Second)
}

// roughly takes a year for 365 days and a month for 30.
func (p Period) roughly() int64 { return int64(p.Months/12*365+p.Months%12*30)*daySeconds + p.Seconds }

// units may each take a plural s, unless they are one letter.
var units = map[string]Period{
	"s": {0, 1}, "sec": {0, 1}, "second": {0, 1},
	"m": {0, 60}, "min": {0, 60}, "minute": {0, 60},
	"h": {0, 3600}, "hr": {0, 3600}, "hour": {0, 3600},
	"d": {0, daySeconds}, "day": {0, daySeconds},
	"w": {0, 7 * daySeconds}, "wk": {0, 7 * daySeconds}, "week": {0, 7 * daySeconds},
	"mo": {1, 0}, "mon": {1, 0}, "mth": {1, 0}, "month": {1, 0},
	"y": {12, 0}, "yr": {12, 0}, "year": {12, 0},
}

var (
	term      = regexp.MustCompile(`^(\d{1,9}(?:\.\d+)?)[ -]?([A-Za-z]+)\.?(?:,? (?:and )?)?`)
	isoPeriod = regexp.MustCompile(`^P((?:[\d.]+[YMWD])*)(?:T((?:[\d.]+[HMS])+))?$`)

	errNotPeriod = errors.New("must be a duration like 90d, 12h or 30m, or a number of seconds")
	errRange     = errors.New("must be from 0 to 36500d")
	errFraction  = errors.New("must be whole seconds, and whole months if any")
)

// Calendar parses a period as Vault does (90d, 1h30m, a number of seconds), in
// words (6 months, 2w) or in ISO 8601 (PT45M).
func Calendar(s string) (p Period, err error) {
	if d, vaultErr := parseutil.ParseDurationSecond(s); vaultErr != nil {
		p, err = sumTerms(Spaced(s))
	} else if p.Seconds = int64(d / time.Second); d%time.Second != 0 {
		err = errFraction
	}
	if err == nil && (p.Seconds < 0 || p.roughly() > maxSeconds) {
		err = errRange
	}
	return p, err
}

// Seconds is Calendar where there is no date to count from.
func Seconds(s string) (int64, error) {
	p, err := Calendar(s)
	return p.roughly(), err
}

func sumTerms(s string) (sum Period, _ error) {
	if iso := isoPeriod.FindStringSubmatch(strings.ToUpper(s)); iso != nil {
		s = strings.ReplaceAll(iso[1], "M", "mo") + strings.ReplaceAll(iso[2], "M", "min")
	}
	var previous Period
	for first := true; first || s != ""; first = false {
		m := term.FindStringSubmatch(s)
		if m == nil {
			return Period{}, errNotPeriod
		}
		name := strings.ToLower(m[2])
		if len(name) > 2 {
			name = strings.TrimSuffix(name, "s")
		}
		unit, known := units[name]
		n, _ := strconv.ParseFloat(m[1], 64)
		months := n * float64(unit.Months)
		seconds := n * float64(unit.Seconds)
		switch {
		case !known, !first && unit.roughly() >= previous.roughly():
			return Period{}, errNotPeriod
		case m[2] == "M" && previous != units["h"], m[2] == "m" && previous == units["y"]:
			return Period{}, errors.New("is ambiguous: write min for minutes or mo for months, or a duration like 90d")
		case months != math.Trunc(months), math.Abs(seconds-math.Round(seconds)) > 1e-6:
			return Period{}, errFraction
		case n*float64(unit.roughly()) > maxSeconds:
			return Period{}, errRange
		}
		sum = Period{sum.Months + int(months), sum.Seconds + int64(math.Round(seconds))}
		s = s[len(m[0]):]
		previous = unit
	}
	return sum, nil
}
