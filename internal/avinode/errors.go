package avinode

import (
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/transport"
)

// Kind is a class of failure with one remedy. Its value serves as a metric label.
type Kind string

// The first five are the rows of Avinode's table of token errors. The last
// five come from API calls only.
const (
	Malformed          Kind = "malformed_request"
	InvalidClient      Kind = "invalid_client"
	UnauthorizedClient Kind = "unauthorized_client"
	RateLimited        Kind = "rate_limited"
	ServerError        Kind = "server_error"
	Redirected         Kind = "redirect"
	BadResponse        Kind = "bad_response"
	NetworkFailure     Kind = "network"
	TLSFailure         Kind = "tls"
	ProxyFailure       Kind = "proxy"
	InvalidToken       Kind = "invalid_token"
	APITokenRejected   Kind = "api_token_refused"
	BadTimestamp       Kind = "bad_timestamp"
	APICallRejected    Kind = "api_refused"
	Forbidden          Kind = "forbidden"
)

// Rejected reports whether Avinode rejected the client credentials.
func (k Kind) Rejected() bool { return k == InvalidClient || k == UnauthorizedClient }

// The two ways to tell someone where the report for support is.
const (
	askSupport           = "send Avinode's support last_error from the status"
	askSupportWithReport = "send Avinode's support the report at the end of this error"
)

type explanation struct{ cause, remedy string }

var explanations = map[Kind]explanation{
	Malformed: {
		cause:  "Avinode could not read the request",
		remedy: "check that base_url is the API root and that no proxy rewrites form bodies",
	},
	InvalidClient: {
		cause: "Avinode refused the credentials",
		remedy: "check that auth_method is the one chosen when the secret was made, that client_id and " +
			"client_secret belong to this environment, and that the secret is not expired or revoked",
	},
	UnauthorizedClient: {
		cause:  "OAuth is not enabled for this client",
		remedy: "ask Avinode support to enable OAuth and the client credentials grant for your company",
	},
	RateLimited: {
		cause:  "Avinode is rate limiting this client",
		remedy: "wait, and have everything that uses this client ID get its token from Vault",
	},
	ServerError: {
		cause:  "Avinode had a server error",
		remedy: "try later; if it lasts, " + askSupport,
	},
	Redirected: {
		cause:  "the server redirected the request, and redirects are not followed",
		remedy: "set base_url to the final address",
	},
	NetworkFailure: {
		cause:  "Avinode did not answer",
		remedy: "check base_url, DNS, firewalls and HTTPS_PROXY on the Vault server",
	},
	TLSFailure: {
		cause:  "TLS failed",
		remedy: "check base_url and the Vault server's clock; if a proxy inspects TLS, give its CA as ca_cert",
	},
	ProxyFailure: {
		cause:  "the proxy did not pass the request on",
		remedy: "check HTTPS_PROXY, its credentials and NO_PROXY on the Vault server",
	},
	BadResponse: {
		cause:  "Avinode's answer is not usable",
		remedy: "check that base_url is the API root and that no proxy or firewall answers in its place",
	},
}

// Error is a failed call. Every field is safe to show, and fits on one line.
type Error struct {
	Kind       Kind
	Time       time.Time
	URL        string
	Request    string        // method, headers and body, secrets left out
	Connected  bool          // the TLS connection was established
	Status     int           // zero if no response came
	Codes      []string      // Avinode's own error codes
	Title      string        // what Avinode's API gave as the cause
	Response   string        // the start of the body
	Detail     string        // what went wrong, where Kind and Status do not say
	RetryAfter time.Duration // zero unless the response asked for a delay
	ServerTime time.Time     // the Date header, or zero
	// ExpiresIn is set if the token that came had all but expired. A server that hands
	// out the same token until it expires will have a new one after this long.
	ExpiresIn time.Duration

	isAPICall bool
	fault     transport.Fault // why no answer came
}

// Error gives the cause. It leaves out Title and Response, the server's free text.
func (e *Error) Error() string {
	var facts []string
	if e.Status != 0 {
		facts = append(facts, fmt.Sprintf("HTTP %d", e.Status))
	}
	facts = append(facts, e.Codes...)
	if e.Detail != "" {
		facts = append(facts, e.Detail)
	}
	return fmt.Sprintf("%s (%s)", e.explanation().cause, strings.Join(facts, ", "))
}

// Remedy says what to do about it.
func (e *Error) Remedy() string { return e.explanation().remedy }

// AppendReport ends message, which has e's remedy, with SupportReport. It is for a
// failure that will not be in last_error, so it points the remedy at that report.
func (e *Error) AppendReport(message string) string {
	message = strings.Replace(message, askSupport, askSupportWithReport, 1)
	return message + ". Report: " + e.SupportReport()
}

func (e *Error) explanation() explanation {
	if x, ok := apiExplanations[e.Kind]; ok && e.isAPICall {
		return x
	}
	x := explanations[e.Kind]
	switch {
	case e.isAPICall:
		x.remedy = otherAPIRemedy
	case e.ExpiresIn > 0:
		x.remedy = "try again; if it lasts, raise token_ttl, or " + askSupport
	case e.fault.IsOfTrustedCA():
		x.remedy = transport.ReplaceCA
	case e.Kind == NetworkFailure && e.Connected:
		x.remedy = "it could be reached, so try later; if it lasts, check any firewall or proxy on the way"
	}
	return x
}

// SupportReport is one line with what Avinode's support asks for: the time, URL,
// status, response and redacted request.
func (e *Error) SupportReport() string {
	parts := []string{"time: " + e.Time.UTC().Format(time.RFC3339), "URL: " + e.URL}
	if e.Status == 0 {
		parts = append(parts, "no response: "+e.Detail)
	} else {
		parts = append(parts, fmt.Sprint("HTTP status: ", e.Status))
		parts = append(parts, "codes: "+strings.Join(e.Codes, ", "))
		if e.Title != "" {
			parts = append(parts, "title: "+e.Title)
		}
		if e.Detail != "" {
			parts = append(parts, "detail: "+e.Detail)
		}
		parts = append(parts, "response: "+e.Response)
	}
	parts = append(parts, "request: "+e.Request)
	return strings.Join(parts, " | ")
}

const maxCodes = 4

var codeShape = regexp.MustCompile(`^[\w.-]{1,64}$`)

func (x *exchange) fail(kind Kind, detail string) *Error {
	return &Error{
		Kind:       kind,
		Time:       x.sentAt,
		URL:        x.url,
		Request:    x.redactedRequest(),
		Connected:  x.status != 0,
		Status:     x.status,
		Codes:      x.safeCodes(),
		Title:      x.redactedTitle(),
		Response:   x.redactedResponse(),
		Detail:     detail,
		RetryAfter: transport.RetryAfter(x.status, x.responseHeader, time.Now(), x.maxRetryAfter),
		ServerTime: x.serverTime(),
		isAPICall:  x.isAPICall,
	}
}

func (x *exchange) failExpired(lifetime time.Duration) *Error {
	detail := fmt.Sprintf("expires_in is %.0f, so the token had run out when it arrived", lifetime.Seconds())
	e := x.fail(BadResponse, detail)
	e.ExpiresIn = lifetime + time.Second // expires_in is rounded down.
	return e
}

func (x *exchange) safeCodes() []string {
	var codes []string
	for _, code := range x.parsed.codes() {
		if len(codes) == maxCodes {
			break
		}
		if codeShape.MatchString(code) && !x.secrets.appearIn(code, minMatch) {
			codes = append(codes, code)
		}
	}
	return codes
}

// redactedTitle is empty for a token request, whose response could have a token in it.
func (x *exchange) redactedTitle() string {
	if !x.isAPICall {
		return ""
	}
	return x.secrets.redact(x.parsed.title())
}

func (x *exchange) redactedResponse() string {
	// A body that we cannot use may still hold a working token.
	claimsSuccess := x.status/100 == 2 && !x.parsed.hasError()
	if claimsSuccess || x.parsed.AccessToken != "" {
		return "[withheld: it may hold a token]"
	}
	return x.secrets.redact(string(x.body))
}

func (x *exchange) failTransport(err *transport.Error) *Error {
	kind := NetworkFailure
	switch {
	case err.Fault.IsTLS():
		kind = TLSFailure
	case err.Fault == transport.Proxy:
		kind = ProxyFailure
	}
	detail := err.Error()
	// Once the request is sent, net/http's errors can quote an echo of it. Before,
	// they can quote the part of a proxy's password that was taken for its address.
	if !err.Connected && err.ProxyProblem == "" {
		detail += ": " + x.secrets.redact(err.Cause.Error())
	}
	e := x.fail(kind, detail)
	e.Connected = err.Connected
	e.fault = err.Fault
	return e
}

// redactedRequest shows only the values that are known to be harmless.
func (x *exchange) redactedRequest() string {
	parts := []string{x.method}
	for _, name := range slices.Sorted(maps.Keys(x.header)) {
		value := x.header.Get(name)
		switch name {
		case "Accept", "Content-Type", "User-Agent":
			parts = append(parts, name+": "+value)
		case "Authorization":
			scheme, _, _ := strings.Cut(value, " ")
			parts = append(parts, name+": "+scheme+" "+redacted)
		}
	}
	var form []string
	for _, name := range slices.Sorted(maps.Keys(x.form)) {
		switch name {
		case "grant_type", "expiresInMinutes", "client_id", "client_assertion_type":
			form = append(form, name+"="+x.form.Get(name))
		default:
			form = append(form, name+"="+redacted)
		}
	}
	if x.method == http.MethodPost {
		parts = append(parts, strings.Join(form, "&"))
	}
	return strings.Join(parts, "; ")
}
