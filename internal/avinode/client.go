// Package avinode speaks Avinode's OAuth protocol: one request per call, no
// retries and no cache. Nothing in its errors holds a secret.
package avinode

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/transport"
)

// AuthMethod is how a token request proves the client's identity. Avinode ties
// each secret to one.
type AuthMethod string

// The methods that Avinode offers.
const (
	Basic AuthMethod = "client_secret_basic"
	Post  AuthMethod = "client_secret_post"
	JWT   AuthMethod = "client_secret_jwt"
)

// MaxSkew is how far Avinode lets a client's clock differ from its own.
const MaxSkew = 5 * time.Minute

// MaxLifetime is the longest that Avinode lets a token live.
const MaxLifetime = 120 * time.Minute

const (
	maxBody       = 1 << 20
	formType      = "application/x-www-form-urlencoded"
	assertionType = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
	// assertionLife covers the five minutes by which Avinode lets clocks differ.
	assertionLife = MaxSkew
	// backdating is for servers that reject an iat ahead of their clock.
	backdating = time.Minute
)

// Credentials identify one API connection. The tags are their stored names.
type Credentials struct {
	ClientID     string     `json:"client_id"`
	ClientSecret string     `json:"client_secret"`
	Method       AuthMethod `json:"auth_method"`
	JWTAlgorithm string     `json:"jwt_algorithm"`          // HS256, HS384 or HS512
	JWTAudience  string     `json:"jwt_audience,omitempty"` // the token URL if empty
}

// Client calls Avinode as one API connection.
type Client struct {
	Credentials
	BaseURL       string
	APIToken      string
	Product       string // our name and version
	Transport     http.RoundTripper
	MaxRetryAfter time.Duration // the longest RetryAfter to honour
	MinLifetime   time.Duration // a token must arrive with more life than this
	// PreviousSecret is never sent. It is redacted like the other secrets, because the
	// server has seen it and could repeat it.
	PreviousSecret string
}

// TokenResponse is an access token as Avinode issued it.
type TokenResponse struct {
	AccessToken string
	Lifetime    time.Duration
	// ServerTime is the response's Date header, or zero.
	ServerTime time.Time
}

// TokenURL is the address of the token endpoint.
func (c *Client) TokenURL() string { return c.BaseURL + tokenPath }

// Token asks for a token that lives for ttl, a whole number of minutes.
func (c *Client) Token(ctx context.Context, ttl time.Duration) (TokenResponse, *Error) {
	x := c.newExchange(http.MethodPost, c.TokenURL())
	x.header.Set("Content-Type", formType)
	x.form.Set("grant_type", "client_credentials")
	x.form.Set("expiresInMinutes", strconv.Itoa(int(ttl/time.Minute)))
	if err := c.authenticate(x); err != nil {
		return TokenResponse{}, x.fail(Malformed, err.Error())
	}
	if err := x.send(ctx, c.Transport); err != nil {
		return TokenResponse{}, err
	}
	return c.parseTokenResponse(x, ttl)
}

func (c *Client) authenticate(x *exchange) error {
	switch c.Method {
	case Basic:
		// Avinode's example encodes the raw pair, where RFC 6749 would
		// URL-escape each half first.
		pair := base64.StdEncoding.EncodeToString([]byte(c.ClientID + ":" + c.ClientSecret))
		x.header.Set("Authorization", "Basic "+pair)
		x.secrets = append(x.secrets, pair)
	case Post:
		x.form.Set("client_id", c.ClientID)
		x.form.Set("client_secret", c.ClientSecret)
		x.secrets = append(x.secrets, url.QueryEscape(c.ClientSecret))
	case JWT:
		assertion, err := c.assertion()
		if err != nil {
			return err
		}
		x.form.Set("client_assertion_type", assertionType)
		x.form.Set("client_assertion", assertion)
		// The signature is what makes an assertion a credential.
		signature := assertion[strings.LastIndex(assertion, ".")+1:]
		x.secrets = append(x.secrets, signature)
	default:
		return fmt.Errorf("unknown auth method %q", c.Method)
	}
	return nil
}

// assertion follows RFC 7523 and OpenID Connect Core section 9, since Avinode
// publishes no claims of its own.
func (c *Client) assertion() (string, error) {
	method, ok := jwt.GetSigningMethod(c.JWTAlgorithm).(*jwt.SigningMethodHMAC)
	if !ok {
		return "", fmt.Errorf("unknown JWT algorithm %q", c.JWTAlgorithm)
	}
	now := time.Now()
	return jwt.NewWithClaims(method, jwt.MapClaims{
		"iss": c.ClientID,
		"sub": c.ClientID,
		"aud": cmp.Or(c.JWTAudience, c.TokenURL()),
		"jti": rand.Text(),
		"iat": now.Add(-backdating).Unix(),
		"exp": now.Add(assertionLife).Unix(),
	}).SignedString([]byte(c.ClientSecret))
}

// SkewInvalidatesAssertion reports whether a server whose clock is skew ahead of ours
// could find an assertion expired or not yet issued. It allows for the Date
// header's whole seconds and the time on the wire.
func SkewInvalidatesAssertion(skew time.Duration) bool {
	const slack = 3 * time.Second
	return skew < slack-backdating || skew > assertionLife-slack
}

// exchange is one request and, once sent, its response.
type exchange struct {
	method, url   string
	header        http.Header
	form          url.Values
	secrets       secrets // as configured, and as they go over the wire
	maxRetryAfter time.Duration
	isAPICall     bool

	sentAt         time.Time
	status         int
	responseHeader http.Header
	body           []byte
	parsed         responseBody
	isHTML         bool // known even if the body was too long or cut short
}

func (c *Client) newExchange(method, target string) *exchange {
	return &exchange{
		method:        method,
		url:           target,
		header:        http.Header{"Accept": {"application/json"}, "User-Agent": {c.Product}},
		form:          url.Values{},
		secrets:       secrets{c.ClientSecret, c.PreviousSecret, c.APIToken},
		maxRetryAfter: c.MaxRetryAfter,
		sentAt:        time.Now(),
	}
}

func (x *exchange) send(ctx context.Context, rt http.RoundTripper) *Error {
	req, err := http.NewRequestWithContext(ctx, x.method, x.url, strings.NewReader(x.form.Encode()))
	if err != nil {
		return x.fail(Malformed, "the URL is not valid")
	}
	req.Header = x.header
	resp, fault := transport.Do(rt, req)
	if fault != nil {
		return x.failTransport(fault)
	}
	defer resp.Body.Close()
	x.status = resp.StatusCode
	x.responseHeader = resp.Header
	bodyErr := x.readBody(resp.Body)
	if !x.succeeded() {
		// An error status means what it says even if its body is lost: a 429 must be obeyed.
		return nil
	}
	return bodyErr
}

func (x *exchange) readBody(r io.Reader) *Error {
	body, err := io.ReadAll(io.LimitReader(r, maxBody+1))
	x.isHTML = htmlStart.Match(body)
	if err != nil {
		return x.failTransport(transport.BodyError(err))
	}
	if len(body) > maxBody {
		return x.fail(BadResponse, "the body is over the limit of 1 MiB")
	}
	x.body = body
	x.parsed = parseBody(body, x.responseHeader.Get("Content-Type"))
	return nil
}

func (x *exchange) succeeded() bool {
	return x.status == http.StatusOK || x.status == http.StatusCreated
}

func (x *exchange) serverTime() time.Time {
	t, _ := http.ParseTime(x.responseHeader.Get("Date"))
	return t
}
