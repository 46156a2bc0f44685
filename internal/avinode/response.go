package avinode

import (
	"bytes"
	"encoding/json"
	"math"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

const maxToken = 16 << 10

// htmlStart matches a body whose first tag is HTML's. http.DetectContentType misses a
// page that has a byte-order mark or an XML declaration before that tag.
var htmlStart = regexp.MustCompile(`(?is)^(\x{feff}|\s|<\?.*?\?>|<!--.*?-->)*` +
	`<(!doctype\s+html|html|head|meta|link|title|style|script|body|center|div|span|h[1-6]|p|a|b|br|font|form|iframe|table)[\s/>]`)

// responseBody is every JSON shape that Avinode is known to send.
type responseBody struct {
	isObject bool

	AccessToken  string          `json:"access_token"`
	TokenType    json.RawMessage `json:"token_type"`
	ExpiresIn    json.RawMessage `json:"expires_in"`
	Error        string          `json:"error"`
	ErrorDetails []errorDetail   `json:"errorDetails"`
	Meta         struct {
		Errors []errorDetail `json:"errors"`
	} `json:"meta"`
}

type errorDetail struct {
	Code  string `json:"code"`
	Title string `json:"title"` // of an API error: it names the header at fault
}

// parseBody keeps the fields that have the expected type. JSON counts whatever
// the Content-Type, which proxies rewrite; a form only if it is labelled as one.
func parseBody(body []byte, contentType string) responseBody {
	body = bytes.TrimPrefix(body, []byte("\ufeff"))
	body = bytes.TrimSpace(body)
	if bytes.HasPrefix(body, []byte("{")) && json.Valid(body) {
		a := responseBody{isObject: true}
		_ = json.Unmarshal(body, &a)
		return a
	}
	form, err := url.ParseQuery(string(body))
	if err != nil || !strings.HasPrefix(contentType, formType) {
		return responseBody{}
	}
	return responseBody{
		isObject:    true,
		AccessToken: form.Get("access_token"),
		TokenType:   []byte(form.Get("token_type")),
		ExpiresIn:   []byte(form.Get("expires_in")),
		Error:       form.Get("error"),
	}
}

func (a *responseBody) hasError() bool { return a.Error != "" || len(a.Meta.Errors) > 0 }

func (a *responseBody) codes() []string {
	codes := []string{a.Error}
	for _, c := range slices.Concat(a.ErrorDetails, a.Meta.Errors) {
		codes = append(codes, c.Code)
	}
	return codes
}

// parseTokenResponse turns the token endpoint's response into a usable token or an
// error.
func (c *Client) parseTokenResponse(x *exchange, asked time.Duration) (TokenResponse, *Error) {
	a := &x.parsed
	if x.status == http.StatusUnauthorized && x.isHTML {
		// Each of Avinode's own 401s has an OAuth code, so this is a gateway's page.
		return TokenResponse{}, x.fail(BadResponse, "")
	}
	if !x.succeeded() || a.hasError() {
		return TokenResponse{}, x.fail(tokenErrorKind(x.status, a.Error), "")
	}
	if problem := c.tokenProblem(a); problem != "" {
		return TokenResponse{}, x.fail(BadResponse, problem)
	}
	lifetime, ok := a.lifetime(asked)
	if !ok {
		return TokenResponse{}, x.fail(BadResponse, "expires_in is not a number of seconds")
	}
	if lifetime-time.Since(x.sentAt) <= c.MinLifetime {
		return TokenResponse{}, x.failExpired(lifetime)
	}
	return TokenResponse{AccessToken: a.AccessToken, Lifetime: lifetime, ServerTime: x.serverTime()}, nil
}

// tokenProblem says why the response's token cannot be handed out. It is empty if it
// can.
func (c *Client) tokenProblem(a *responseBody) string {
	token := a.AccessToken
	switch {
	case !a.isObject:
		return "the body is not a JSON object"
	case token == "":
		return "it has no access_token"
	case len(token) > maxToken:
		return "access_token is over the limit of 16 KiB"
	case strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }):
		return "access_token has characters that a header cannot carry"
	case containsSecret(token, c.ClientSecret), containsSecret(token, c.PreviousSecret):
		return "access_token repeats the client secret"
	}
	switch strings.ToLower(unquote(a.TokenType)) {
	case "", "bearer", "bearertoken": // The last is Apigee's spelling.
		return ""
	}
	return "token_type is not Bearer"
}

// lifetime is expires_in, or else what was asked for: RFC 6749 makes it optional.
func (a *responseBody) lifetime(asked time.Duration) (time.Duration, bool) {
	text := unquote(a.ExpiresIn)
	if text == "" {
		return asked, true
	}
	seconds, err := strconv.ParseFloat(text, 64)
	if err != nil || math.IsInf(seconds, 0) || math.IsNaN(seconds) || seconds < 0 {
		return 0, false
	}
	seconds = min(seconds, MaxLifetime.Seconds())
	return time.Duration(seconds) * time.Second, true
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
