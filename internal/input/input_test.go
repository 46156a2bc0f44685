package input

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// expect checks that each input parses to its value.
func expect[T any](t *testing.T, parse func(string) (T, error), cases map[string]T) {
	for in, want := range cases {
		t.Run(fmt.Sprintf("%+q", in), func(t *testing.T) {
			got, err := parse(in)
			require.NoError(t, err)
			assert.Equal(t, want, got)
		})
	}
}

// expectErrors checks that each input gives an error with the given text in it.
func expectErrors[T any](t *testing.T, parse func(string) (T, error), cases map[string]string) {
	for in, cause := range cases {
		t.Run(fmt.Sprintf("%+q", in), func(t *testing.T) {
			_, err := parse(in)
			assert.ErrorContains(t, err, cause)
		})
	}
}

func TestLine_CleansOrFails(t *testing.T) {
	expect(t, Line, map[string]string{
		"a  b\n":                             "a  b",
		"\ufeffé\r\n":                        "é",
		" \t\u00a0a\u202f\u200b\r\n":         "a",
		"\ufffd\ufffda\x00b\x00\r\x00\n\x00": "ab",
		"\xfe\xff\x00a\x00b":                 "ab",
		"a\x00b\x00":                         "ab",
	})
	expectErrors(t, Line, map[string]string{
		"a\nb":                        "line break",
		"a\tb":                        "control character U+0009",
		"abcdefgh\x00ijk\x00":         "control character U+0000",
		"abcdefgh\x00":                "control character U+0000",
		"a\u00a0b":                    "invisible character U+00A0",
		"a\u200bb":                    "invisible character U+200B",
		"\ufffd\ufffda\x00\ufffd\x00": "UTF-16",
		"a\x00\x14 b\x00":             "UTF-16",
		"a\x00b\x00c":                 "UTF-16",
		"a\x00\x00\x00b\x00\x00\x00":  "UTF-16",
		"caf\xe9":                     "not valid UTF-8",
	})
}

func TestPhrase_CleansOrFails(t *testing.T) {
	expect(t, Phrase, map[string]string{
		"90\u00a0days\n": "90 days",
		"a  b":           "a  b",
		"a\x00b\x00":     "ab",
	})
	expectErrors(t, Phrase, map[string]string{
		"a\nb":        "line break",
		"a\xe9\u00a0": "UTF-8",
	})
}

func TestLines_CleansOrFails(t *testing.T) {
	expect(t, Lines, map[string]string{
		"\ufeff  A\u00a0B \r\n\r\n\tc\r\n\ufeffd\r": "A B\nc\nd",
		"a\x00\n\x00b\x00":                          "a\nb",
		"a\tb\rc":                                   "a b\nc",
	})
	expectErrors(t, Lines, map[string]string{
		"a\n\xe9":   "UTF-8",
		"a\nb\x1bc": "control character",
	})
}

func TestOneOf_ParsesOrFails(t *testing.T) {
	expect(t, OneOf("client_secret_jwt", "HS256"), map[string]string{
		"Client-Secret-JWT": "client_secret_jwt",
		"JWT":               "client_secret_jwt",
		"hs256":             "HS256",
	})
	expectErrors(t, OneOf("client_secret_jwt", "HS256"), map[string]string{
		"private_key_jwt": "one of client_secret_jwt, HS256",
	})
	expect(t, OneOf("sandbox", "production", "HS256"), map[string]string{
		"Prod": "production",
	})
	expectErrors(t, OneOf("sandbox", "production", "HS256"), map[string]string{
		"pro":     "one of",
		"nonprod": "one of",
		"hs25":    "one of",
	})
}

func TestSeconds_ParsesOrFails(t *testing.T) {
	expect(t, Seconds, map[string]int64{
		"90d":                       7776000,
		"1h30m":                     5400,
		"45":                        45,
		"0":                         0,
		"90 days":                   7776000,
		"90D":                       7776000,
		"90-day":                    7776000,
		"2w":                        1209600,
		"30 min":                    1800,
		"30 Mins.":                  1800,
		"1.5 days":                  129600,
		"1 day, 2 hours and 3 secs": 93603,
		"1d12h":                     129600,
		"1H30M":                     5400,
		"PT45M":                     2700,
		"p1dt1h":                    90000,
		"P1M":                       2592000,
		"6m":                        360,
		"6 m":                       360,
		"6 months":                  15552000,
		"1y":                        31536000,
		"1.5 years":                 47088000,
		"100y":                      3153600000,
		"1y 2d":                     31708800,
	})
	expectErrors(t, Seconds, map[string]string{
		"-1h":             "from 0",
		"40000d":          "36500d",
		"1.5s":            "whole seconds",
		"1.5":             "like 90d",
		"3M":              "ambiguous",
		"1y6m":            "ambiguous",
		"1Y6M":            "ambiguous",
		"0.5 months":      "whole months",
		"5 ms":            "like 90d",
		"1,5 days":        "like 90d",
		"1 000 days":      "like 90d",
		"90 days ago":     "like 90d",
		"1h 1h":           "like 90d",
		"P":               "like 90d",
		"days":            "like 90d",
		"01:30":           "like 90d",
		"9999999999999d":  "like 90d",
		"999999999 years": "36500d",
		"-1 day":          "like 90d",
	})
}

func TestBool_ParsesOrFails(t *testing.T) {
	expect(t, Bool, map[string]bool{
		"True": true,
		"0":    false,
		"no":   false,
		"ON":   true,
	})
	expectErrors(t, Bool, map[string]string{
		"maybe": "true or false",
	})
}

func TestCount_ParsesOrFails(t *testing.T) {
	expect(t, Count, map[string]int{
		"010": 10,
	})
	expectErrors(t, Count, map[string]string{
		"-1": "0 or more",
	})
}

func TestText_HasALimitInBytes(t *testing.T) {
	expect(t, Text(3), map[string]string{
		"abc": "abc",
	})
	expectErrors(t, Text(3), map[string]string{
		"éé": "4 bytes, over the limit of 3",
	})
}

const midnight, afternoon = "2027-03-25T00:00:00Z", "2027-03-25T14:00:00Z"

var dates = map[string]string{
	"2027-03-25":                      midnight,
	"2027/3/25":                       midnight,
	"25 Mar 2027":                     midnight,
	"25 march 2027":                   midnight,
	"March 25, 2027":                  midnight,
	"Mar\u00a025,\u00a02027":          midnight,
	"25-Mar-2027":                     midnight,
	"25/03/2027":                      midnight,
	"3/25/2027":                       midnight,
	"25.03.2027":                      midnight,
	"25-03-2027":                      midnight,
	"2027-03-25T14:00:00Z":            afternoon,
	"2027-03-25t14:00:00.987z":        afternoon,
	"2027-03-25T15:30:00+01:30":       afternoon,
	"2027-03-25 09:00 -0500":          afternoon,
	"2027-03-25 14:00":                afternoon,
	"2027-03-25 14:00 UTC":            afternoon,
	"3/25/2027 2:00 PM":               afternoon,
	"March 25, 2027, 2:00\u202fpm":    afternoon,
	"25 Mar 2027 at 14:00 GMT":        afternoon,
	"March 25th, 2027":                midnight,
	"Thursday, 25th of March 2027":    midnight,
	"Mar. 25, 2027":                   midnight,
	"25. March 2027":                  midnight,
	"2027.03.25":                      midnight,
	"20270325":                        midnight,
	"2027-Mar-25":                     midnight,
	"Thu, 25 Mar 2027 00:00:00 GMT":   midnight,
	"Thu Mar 25 14:00:00 UTC 2027":    afternoon,
	"Thu Mar 25 02:00:00 PM UTC 2027": afternoon,
	"Thu 25 Mar 14:00:00 GMT 2027":    afternoon,
	"Thu 25 Mar 18:00:00 +04 2027":    afternoon,
	"Thu  4 Mar 14:00:00 UTC 2027":    "2027-03-04T14:00:00Z",
	"Thu Mar 25 15:00:00 2027 +0100":  afternoon,
	"2027-03-25 15:00:00 +0100 CET":   afternoon,
	"2027-03-25 15:00:00+01":          afternoon,
	"Thu Mar 25 2027 15:00:00 GMT+0100 (Central European Standard Time)": afternoon,
	"20270325T140000Z":                    afternoon,
	"Thursday, March 25, 2027 2:00:00 PM": afternoon,
	"25 March 2027 at 2pm":                afternoon,
	"Fri, 26 Mar 2027 01:00:00 +1100":     afternoon,
	"25 Sept 2027":                        "2027-09-25T00:00:00Z",
	"1st August 2027":                     "2027-08-01T00:00:00Z",
	"04/04/2027":                          "2027-04-04T00:00:00Z",
}

var badDates = map[string]string{
	"2027-03-25 14:00 +99:99":      "real date",
	"":                             "real date",
	"Fri, 25 Mar 2027":             "is a Thursday",
	"Thu Mar 25 14:00:00 CST 2027": "real date",
	"Fri 25 Jun 14:00:00 BST 2027": "real date",
	"Fri 25 Mar 14:00:00 GMT 2027": "is a Thursday",
	"March 2027":                   "real date",
	"03042027":                     "real date",
	"03/04/2027":                   "ambiguous: write 2027-04-03 for 3 April, or 2027-03-04 for 4 March",
	"3.4.2027 14:00":               "ambiguous",
	"03-04-2027":                   "ambiguous",
	"2027-02-29":                   "real date",
	"31/31/2027":                   "real date",
	"25/03/27":                     "real date",
	"25-03-27":                     "real date",
	"2027-03-25 24:30":             "real date",
	"2027-03-25 14:00 PM":          "real date",
	"2027-03-25 14:00 CST":         "real date",
	"2027-03-25 14:00 UTC+02:00":   "real date",
	"1806000000":                   "real date",
	"90d":                          "real date",
	"YYYY-MM-DD":                   "real date",
	"0001-01-01":                   "2000 to 2199",
	"9999-12-31":                   "2000 to 2199",
}

func TestDate_ParsesOrFails(t *testing.T) {
	expect(t, func(s string) (string, error) {
		date, err := Date(s)
		return date.Format(time.RFC3339Nano), err
	}, dates)
	expectErrors(t, Date, badDates)
}

func TestPeriod_EndsOnTheLastDayOfAShortMonth(t *testing.T) {
	expect(t, func(s string) (string, error) {
		from, period, _ := strings.Cut(s, " + ")
		start, _ := Date(from)
		p, err := ParsePeriod(period)
		return p.From(start).Format(time.DateOnly), err
	}, map[string]string{
		"2026-08-31 + 6 months": "2027-02-28", "2027-08-31 + P6M": "2028-02-29", "2028-02-29 + 1y": "2029-02-28",
		"2027-01-31 + 1 month 1 day": "2027-03-01", "2027-03-25 + 1y": "2028-03-25", "2027-03-25 + 2w": "2027-04-08",
	})
}

func FuzzDate(f *testing.F) {
	for s := range dates {
		f.Add(s)
	}
	for s := range badDates {
		f.Add(s)
	}
	f.Fuzz(func(t *testing.T, s string) {
		got, err := Date(s)
		if err != nil {
			return
		}
		if want, err := time.Parse(time.RFC3339, s); err == nil {
			require.Equal(t, want.Unix(), got.Unix(), "as RFC 3339")
		}
		for _, layout := range []string{time.RFC3339, time.DateTime, "2 Jan 2006 15:04:05", "January 2, 2006 3:04:05 PM"} {
			again, err := Date(got.Format(layout))
			require.NoError(t, err)
			require.Equal(t, got, again, layout)
		}
		// The two numeric orders are each read right or are an error, and are never swapped.
		isAmbiguous := got.Day() <= 12 && got.Day() != int(got.Month())
		for _, layout := range []string{"2/1/2006 15:04:05", "01/02/2006 15:04:05"} {
			again, err := Date(got.Format(layout))
			if isAmbiguous {
				require.Error(t, err, layout)
				continue
			}
			require.NoError(t, err)
			require.Equal(t, got, again, layout)
		}
	})
}

func TestSuggest_FindsTheFieldThatWasMeant(t *testing.T) {
	fields := []string{"client_id", "client_secret", "lease", "min_ttl", "secret_expires_at", "secret_ttl", "token_ttl"}
	for in, want := range map[string]string{
		"secret_expiry": "secret_expires_at", "expiresInMinutes": "token_ttl", "clientSecret": "client_secret",
		"CLIENT-ID": "client_id", "cleint_id": "client_id", "secret_expires": "secret_expires_at", "ttl": "token_ttl",
		"scope": "", "": "",
	} {
		t.Run(in, func(t *testing.T) {
			got := Suggest(in, fields)
			assert.Equal(t, want, got)
		})
	}
}

// asWritten has an emoji with a joiner, a flag of tags, Persian, Malayalam, Hebrew
// with a mark, Japanese and French spaces, Thai, and a soft hyphen.
var asWritten = []string{
	"Crew desk \U0001F469\u200d\u2708\ufe0f", "\U0001F3F4\U000E0067\U000E0062\U000E0073\U000E0063\U000E0074\U000E007F",
	"می\u200cخواهم", "അവന്\u200d", "\u200fשלום (EU)\u200f", "運航\u3000部", "Qui\u202f? Nous\u00a0!", "ฝ่าย\u200bบิน", "Flug\u00adbetrieb",
}

func TestProse_CleansOrFails(t *testing.T) {
	cases := map[string]string{
		"\ufeff\u200b a\tb\u00a0\r\n": "a b",
		"\u202aa\u202c":               "a",
		"a\x00b\x00":                  "ab",
	}
	for _, text := range asWritten {
		cases[text] = text
	}
	expect(t, Prose, cases)
	expectErrors(t, Prose, map[string]string{
		"a\nb":     "line break",
		"a\rb":     "line break",
		"a\x1bb":   "control character U+001B",
		"a\u0085b": "control character",
		"a\u2028b": "control character",
		"a\u202ab": "direction override",
		"a\u202eb": "direction override U+202E",
		"a\u2066b": "direction override",
		"a\u2069b": "direction override",
		"caf\xe9":  "not valid UTF-8",
	})
}

func TestSuggest_PicksTheClosestField(t *testing.T) {
	got := Suggest("secret_created_a", []string{"secret_created_at", "secret_created_by"})
	assert.Equal(t, "secret_created_at", got)
}
