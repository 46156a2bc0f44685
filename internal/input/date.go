package input

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"
)

const (
	clockPattern = `(\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?)`
	zonePattern  = `(?: ?(?:Z|UTC|GMT|([+-]\d\d:?\d\d)))?`
)

var (
	// dateAndTime splits upper-case text into a day, a time of day and a zone.
	dateAndTime = regexp.MustCompile(`^(.+?)(?:(?:T|,? | AT )` + clockPattern + zonePattern + `| UTC)?$`)
	numericDay  = regexp.MustCompile(`^\d{1,2}([/.-])\d{1,2}[/.-]\d{4}$`)

	dayLayouts = []string{
		"2006-1-2", "2006/1/2", "2 Jan 2006", "2 January 2006", "2-Jan-2006",
		"Jan 2 2006", "January 2 2006", "2006.1.2", "20060102", "2-January-2006", "2006-Jan-2", "2/Jan/2006",
	}
	clockLayouts = []string{"15:04", "15:04:05", "3:04PM", "3:04:05PM"}
	zoneLayouts  = []string{"-07:00", "-0700"}

	weekday = regexp.MustCompile(`^(MON|TUE|WED|THU|FRI|SAT|SUN)(?:S|R|RS|DAY|SDAY|NESDAY|RSDAY|URDAY)?\.?,? `)

	// respellings bring other ways to write a date, in this order, to those above.
	respellings = []struct {
		from *regexp.Regexp
		to   string
	}{
		{regexp.MustCompile(`(\d)(?:ST|ND|RD|TH)\b(?: OF)?`), "$1"},                   // 25th of
		{regexp.MustCompile(`\bSEPT\b`), "SEP"},                                       // Sept
		{regexp.MustCompile(`([A-Z]{3}|^\d\d?)\.,? `), "$1 "},                         // Mar. 25, 25. March
		{regexp.MustCompile(`^([A-Z]+ \d+) (\d+:.+) (\d{4})( \S+)?$`), "$1 $3 $2$4"},  // date(1), git
		{regexp.MustCompile(`^(\d\d? [A-Z]+) (\d+:.+) (\d{4})$`), "$1 $3 $2"},         // date(1) in Britain
		{regexp.MustCompile(`([+-]\d\d:?\d\d) (?:\(.+\)|[A-Z]{3,5}|[+-]\d+)$`), "$1"}, // an offset, then its name
		{regexp.MustCompile(`GMT([+-]\d{4})$`), "$1"},                                 // JavaScript
		{regexp.MustCompile(`T(\d\d)(\d\d)(\d\d)`), "T$1:$2:$3"},                      // ISO 8601's basic form
		{regexp.MustCompile(`(:\d\d(?:\.\d+)? ?[+-]\d\d)$`), "${1}00"},                // PostgreSQL
		{regexp.MustCompile(`( \d\d?) ?([AP]M)\b`), "$1:00$2"},                        // 2 pm
	}

	errNotDate = errors.New("must be a real date like 2027-03-25, 2027-03-25 14:00 (UTC) " +
		"or 2027-03-25T14:00:00+01:00")
)

// Date parses a date, with or without a time of day, to whole seconds in UTC.
// No zone means UTC and no time means the start of the day. Zone names other
// than UTC and GMT are refused, since one name can mean several zones.
func Date(s string) (time.Time, error) {
	s = strings.ToUpper(CollapseSpaces(s))
	namedDay := weekday.FindStringSubmatch(s)
	s = weekday.ReplaceAllString(s, "")
	for _, r := range respellings {
		s = r.from.ReplaceAllString(s, r.to)
	}
	parts := dateAndTime.FindStringSubmatch(s)
	if parts == nil {
		return time.Time{}, errNotDate
	}
	day, err := parseDay(strings.ReplaceAll(parts[1], ", ", " "))
	if err != nil {
		return time.Time{}, err
	}
	sinceMidnight, err := parseClock(parts[2], parts[3])
	if err != nil {
		return time.Time{}, err
	}
	if namedDay != nil && !strings.EqualFold(namedDay[1], day.Format("Mon")) {
		return time.Time{}, fmt.Errorf("names the wrong weekday: %s is a %s", day.Format(time.DateOnly), day.Weekday())
	}
	t := day.Add(sinceMidnight)
	if t.Year() < 2000 || t.Year() > 2199 {
		return time.Time{}, errors.New("must be in the years 2000 to 2199")
	}
	return t, nil
}

// parseClock returns the whole seconds from midnight in UTC to a time of day in a
// zone. Either can be empty.
func parseClock(clock, zone string) (time.Duration, error) {
	t, err := parseAny(clockLayouts, cmp.Or(strings.ReplaceAll(clock, " ", ""), "00:00"))
	if err != nil {
		return 0, err
	}
	inZone, err := parseAny(zoneLayouts, cmp.Or(zone, "+00:00"))
	if err != nil {
		return 0, err
	}
	_, offset := inZone.Zone()
	seconds := t.Hour()*3600 + t.Minute()*60 + t.Second() - offset
	return time.Duration(seconds) * time.Second, nil
}

func parseDay(s string) (time.Time, error) {
	m := numericDay.FindStringSubmatch(s)
	if m == nil {
		return parseAny(dayLayouts, s)
	}
	s = strings.ReplaceAll(s, m[1], "/")
	dayFirst, dayFirstErr := time.Parse("2/1/2006", s)
	monthFirst, monthFirstErr := time.Parse("1/2/2006", s)
	switch {
	case dayFirstErr != nil && monthFirstErr != nil:
		return time.Time{}, errNotDate
	case dayFirstErr != nil:
		return monthFirst, nil
	case monthFirstErr != nil || dayFirst.Equal(monthFirst):
		return dayFirst, nil
	}
	return time.Time{}, fmt.Errorf("is ambiguous: write %s for %s, or %s for %s",
		dayFirst.Format(time.DateOnly), dayFirst.Format("2 January"),
		monthFirst.Format(time.DateOnly), monthFirst.Format("2 January"))
}

func parseAny(layouts []string, s string) (time.Time, error) {
	for _, layout := range layouts {
		if t, err := time.Parse(layout, s); err == nil {
			return t, nil
		}
	}
	return time.Time{}, errNotDate
}
