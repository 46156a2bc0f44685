package avinode

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
)

const maxToken = 16 << 10

// answer is every JSON shape that Avinode is known to send.
type answer struct {
	isObject bool

	AccessToken  string          `json:"access_token"`
	TokenType    json.RawMessage `json:"token_type"`
	ExpiresIn    json.RawMessage `json:"expires_in"`
	Error        string          `json:"error"`
	ErrorDetails []coded         `json:"errorDetails"`
	Meta         struct {
		Errors []coded `json:"errors"`
	} `json:"meta"`
}

type coded struct {
	Code  string `json:"code"`
	Title string `json:"title"` // of an API error: it names the header at fault
}

// parseAnswer keeps the fields that have the expected type. JSON counts whatever
// the Content-Type, which proxies rewrite; a form only if it is labelled as one.
func parseAnswer(body []byte, contentType string) answer {
	body = bytes.TrimSpace(bytes.TrimPrefix(body, []byte("\ufeff")))
	a := answer{isObject: bytes.HasPrefix(body, []byte("{")) && json.Valid(body)}
	if form, err := url.ParseQuery(string(body)); err == nil && !a.isObject && strings.HasPrefix(contentType, formType) {
		return answer{
			isObject: true, AccessToken: form.Get("access_token"), Error: form.Get("error"),
			TokenType: []byte(form.Get("token_type")), ExpiresIn: []byte(form.Get("expires_in")),
		}
	}
	_ = json.Unmarshal(body, &a)
	return a
}

func (a *answer) reportsError() bool { return a.Error != "" || len(a.Meta.Errors) > 0 }

func (a *answer) codes() []string {
	codes := []string{a.Error}
	for _, c := range slices.Concat(a.ErrorDetails, a.Meta.Errors) {
		codes = append(codes, c.Code)
	}
	return codes
}

// grant turns the token endpoint's answer into a usable token or an error.
func (c *Client) grant(x *exchange, asked time.Duration) (Grant, *Error) {
	a := &x.answer
	if !x.succeeded() || a.reportsError() {
		return Grant{}, x.fail(tokenErrorKind(x.status, a.Error), "")
	}
	// RFC 6749 makes expires_in optional. BearerToken is Apigee's spelling.
	tokenType := strings.ToLower(unquote(a.TokenType))
	seconds, err := strconv.ParseFloat(cmp.Or(unquote(a.ExpiresIn), fmt.Sprint(asked.Seconds())), 64)
	var flaw string
	switch {
	case !a.isObject:
		flaw = "the body is not a JSON object"
	case a.AccessToken == "":
		flaw = "it has no access_token"
	case len(a.AccessToken) > maxToken:
		flaw = "access_token is over the limit of 16 KiB"
	case strings.ContainsFunc(a.AccessToken, func(r rune) bool { return r <= ' ' || r > '~' }):
		flaw = "access_token has characters that a header cannot carry"
	case repeats(a.AccessToken, c.ClientSecret), repeats(a.AccessToken, c.PreviousSecret):
		flaw = "access_token repeats the client secret"
	case tokenType != "" && tokenType != "bearer" && tokenType != "bearertoken":
		flaw = "token_type is not Bearer"
	case err != nil || math.IsInf(seconds, 0) || math.IsNaN(seconds) || seconds < 1:
		flaw = "expires_in is not a positive number of seconds"
	}
	if flaw != "" {
		return Grant{}, x.fail(BadResponse, flaw)
	}
	lifetime := time.Duration(min(seconds, MaxLifetime.Seconds())) * time.Second
	return Grant{AccessToken: a.AccessToken, Lifetime: lifetime, ServerTime: x.serverTime()}, nil
}

// unquote returns a JSON string's content, nothing for null, and any other
// value as it was written.
func unquote(raw json.RawMessage) string {
	var s string
	if json.Unmarshal(raw, &s) != nil {
		return string(raw)
	}
	return strings.TrimSpace(s)
}

func tokenErrorKind(status int, code string) Kind {
	switch {
	case status == http.StatusTooManyRequests:
		return RateLimited
	case status >= http.StatusInternalServerError:
		return ServerError
	case code == "unauthorized_client":
		return UnauthorizedClient
	case code == "invalid_client", status == http.StatusUnauthorized:
		return InvalidClient
	case status == http.StatusBadRequest:
		return Malformed
	case status == http.StatusProxyAuthRequired:
		return ProxyFailure
	case status/100 == 3:
		return Redirected
	}
	return BadResponse
}

func pingError(x *exchange) *Error {
	a := &x.answer
	blames := func(header string) bool {
		return x.status < http.StatusForbidden &&
			slices.ContainsFunc(a.Meta.Errors, func(e coded) bool { return strings.Contains(strings.ToLower(e.Title), header) })
	}
	switch {
	case x.status == http.StatusOK && a.isObject && !a.reportsError():
		return nil
	case blames("apitoken"):
		return x.fail(APITokenRefused, "")
	case blames("authorization"), a.Error == "invalid_token":
		return x.fail(InvalidToken, "")
	case blames("timestamp"), x.status == http.StatusBadRequest:
		return x.fail(BadTimestamp, "")
	case x.status == http.StatusUnauthorized:
		return x.fail(APITokenRefused, "")
	case x.status == http.StatusForbidden:
		return x.fail(Forbidden, "")
	}
	return x.fail(tokenErrorKind(x.status, ""), "")
}
