package avinodetest

import (
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"html"
	"net/url"
	"strings"
)

// Encodings are ways in which a server might render text that it echoes.
func Encodings() map[string]func(string) string {
	return map[string]func(string) string{
		"raw":       func(s string) string { return s },
		"URL":       url.QueryEscape,
		"URL twice": func(s string) string { return url.QueryEscape(url.QueryEscape(s)) },
		"HTML":      html.EscapeString,
		"hex":       func(s string) string { return hex.EncodeToString([]byte(s)) },
		"base64":    func(s string) string { return base64.StdEncoding.EncodeToString([]byte(s)) },
		"base64url": func(s string) string { return base64.RawURLEncoding.EncodeToString([]byte(s)) },
		"JSON": func(s string) string {
			quoted, _ := json.Marshal(s)
			return strings.Trim(string(quoted), `"`)
		},
	}
}
