package avinode

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/transport"
)

const (
	testSecret   = `Zq7%41+w/X9=k&Lm3:p "Rv8<Tn2>Yb5`
	testAPIToken = "api-Hc4Jd6Kf8Ng1"
)

var methods = []AuthMethod{Basic, Post, JWT}

func setup(method AuthMethod) (*Client, *avinodetest.Simulator) {
	sim := avinodetest.New(avinodetest.Client{ID: "id", Secret: testSecret, Method: string(method), APIToken: testAPIToken})
	return &Client{
		Credentials: Credentials{ClientID: "id", ClientSecret: testSecret, Method: method, JWTAlgorithm: "HS256"},
		BaseURL:     "https://sim.test/api", APIToken: testAPIToken, Product: "test/1", Transport: sim,
	}, sim
}

func answered(t *testing.T, h http.Handler) (TokenResponse, *Error) {
	c, sim := setup(Post)
	sim.SetFault(h)
	return c.Token(t.Context(), time.Minute)
}

func TestToken_OnlyTheSecretsOwnMethodWorks(t *testing.T) {
	for _, chosen := range methods {
		for _, tried := range methods {
			t.Run(fmt.Sprint(chosen, " secret sent by ", tried), func(t *testing.T) {
				c, sim := setup(chosen)
				c.Method = tried
				for range 2 { // A second assertion must not be a replay.
					token, err := c.Token(t.Context(), 7*time.Minute)
					if chosen != tried {
						require.NotNil(t, err)
						assert.Equal(t, InvalidClient, err.Kind)
						assert.Contains(t, err.Codes, "invalid_"+string(tried))
						continue
					}
					require.Nil(t, err)
					assert.Equal(t, 7*time.Minute, token.Lifetime)
					assert.Nil(t, c.Ping(t.Context(), token.AccessToken))
				}
				assert.Equal(t, 2, sim.Requests())
			})
		}
	}
}

func TestToken_ErrorKinds(t *testing.T) {
	for name, tc := range map[string]struct {
		status int
		body   string
		want   Kind
		remedy string
	}{
		"400":                               {400, "", Malformed, "form bodies"},
		"401 invalid_client":                {401, `{"error":"invalid_client"}`, InvalidClient, "auth_method"},
		"401 unauthorized_client":           {401, `{"error":"unauthorized_client"}`, UnauthorizedClient, "enable OAuth"},
		"429":                               {429, "", RateLimited, "wait"},
		"500":                               {500, "", ServerError, "support"},
		"400 invalid_client":                {400, `{"error":"invalid_client"}`, InvalidClient, "auth_method"},
		"401 with odd details":              {401, `{"error":"unauthorized_client","errorDetails":"odd"}`, UnauthorizedClient, "enable OAuth"},
		"401 page":                          {401, "<html>", BadResponse, "firewall"},
		"200 with an error":                 {200, `{"error":"invalid_client"}`, InvalidClient, "auth_method"},
		"200 with an API error and a token": {200, `{"meta":{"errors":[{"code":"X"}]},"access_token":"t","expires_in":60}`, BadResponse, "base_url"},
		"307":                               {307, "", Redirected, "base_url"},
		"403":                               {403, "blocked", BadResponse, "firewall"},
		"404":                               {404, "", BadResponse, "base_url"},
		"407":                               {407, "", ProxyFailure, "HTTPS_PROXY"},
		"503 invalid_client":                {503, `{"error":"invalid_client"}`, ServerError, "support"},
		"429 with a huge body":              {429, strings.Repeat("x", maxBody+1), RateLimited, "wait"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := answered(t, avinodetest.Respond(tc.status, tc.body))
			require.NotNil(t, err)
			assert.Equal(t, tc.want, err.Kind)
			assert.Equal(t, tc.status, err.Status)
			assert.Contains(t, err.Remedy(), tc.remedy)
		})
	}
}

func TestToken_A401IsARejectionUnlessItsBodyIsAnHTMLPage(t *testing.T) {
	const page = "<!DOCTYPE html>\n<html><title>Sign in</title></html>"
	for name, tc := range map[string]struct {
		body string
		want Kind
	}{
		"a page":                         {page, BadResponse},
		"a page in capitals":             {"<HTML><BODY>Sign in</BODY></HTML>", BadResponse},
		"a page after a byte-order mark": {"\ufeff\r\n " + page, BadResponse},
		"a page after a comment":         {"<!--\ngateway 7-->" + page, BadResponse},
		"a page with attributes":         {"<html\nlang=\"en\">", BadResponse},
		"a page that names a code":       {`<html><a href="/?a=b&error=invalid_client&c=d">`, BadResponse},
		"a page over the limit":          {page + strings.Repeat("x", maxBody), BadResponse},
		"XHTML":                          {`<?xml version="1.0"?><html xmlns="http://www.w3.org/1999/xhtml">`, BadResponse},
		"a page with no html element":    {`<meta http-equiv="refresh" content="0; url=/login">`, BadResponse},
		"a heading alone":                {"<h1>401 Authorization Required</h1>", BadResponse},
		"nothing":                        {"", InvalidClient},
		"a line end":                     {"\n", InvalidClient},
		"text":                           {"Unauthorized", InvalidClient},
		"text in angle brackets":         {"<hidden>", InvalidClient},
		"XML":                            {`<?xml version="1.0"?><problem><title>invalid_client</title></problem>`, InvalidClient},
		"JSON with no code":              {`{"message":"no"}`, InvalidClient},
		"JSON that quotes a page":        {`{"error":"invalid_client","error_description":"<html>"}`, InvalidClient},
		"JSON that is cut short":         {`{"error":"inva`, InvalidClient},
		"JSON with another code":         {`{"error":"unauthorized_client"}`, UnauthorizedClient},
		"a form":                         {"error=invalid_client", InvalidClient},
	} {
		for _, contentType := range []string{"", "text/html", "application/json", formType} {
			t.Run(name+" as "+contentType, func(t *testing.T) {
				_, err := answered(t, avinodetest.Respond(401, tc.body, "Content-Type", contentType))
				require.NotNil(t, err)
				assert.Equal(t, tc.want, err.Kind)
				assert.Equal(t, 401, err.Status)
			})
		}
	}
}

func TestPing_ErrorKinds(t *testing.T) {
	for name, tc := range map[string]struct {
		status int
		body   io.Reader
		want   Kind
	}{
		"200 with an error":                 {200, strings.NewReader(`{"meta":{"errors":[{"title":"No","code":"E1"}]}}`), APICallRejected},
		"200 page":                          {200, strings.NewReader("<html>"), BadResponse},
		"200 with a broken body":            {200, iotest.ErrReader(io.ErrUnexpectedEOF), NetworkFailure},
		"400 that repeats the token":        {400, strings.NewReader("token-Ub2Wd4Xf6Yh8 is odd"), APICallRejected},
		"401 about Authorization":           {401, strings.NewReader(`{"meta":{"errors":[{"title":"Invalid Authorization header","code":"ERR_INPUT_GENERIC_INVALID"}]}}`), InvalidToken},
		"401 about the timestamp":           {401, strings.NewReader(`{"meta":{"errors":[{"title":"Bad X-Avinode-SentTimestamp"}]}}`), BadTimestamp},
		"200 about the API token":           {200, strings.NewReader(`{"meta":{"errors":[{"title":"Bad X-Avinode-ApiToken"}]}}`), APITokenRejected},
		"403 that mentions authorization":   {403, strings.NewReader(`{"meta":{"errors":[{"title":"No authorization for airports"}]}}`), Forbidden},
		"401 invalid_token":                 {401, strings.NewReader(`{"error":"invalid_token"}`), InvalidToken},
		"401 that repeats the API token":    {401, strings.NewReader(testAPIToken), APITokenRejected},
		"401 page":                          {401, strings.NewReader("<html>"), APITokenRejected},
		"403":                               {403, http.NoBody, Forbidden},
		"401 about another header":          {401, strings.NewReader(`{"meta":{"errors":[{"title":"Bad X-Avinode-Product"}]}}`), APICallRejected},
		"401 with codes only":               {401, strings.NewReader(`{"meta":{"errors":[{"code":"E1"},{"code":"E2"}]}}`), APITokenRejected},
		"404":                               {404, http.NoBody, APICallRejected},
		"400 whose title repeats the token": {400, strings.NewReader(`{"meta":{"errors":[{"title":"token-Ub2Wd4Xf6Yh8 is odd"}]}}`), APICallRejected},
		"302":                               {302, http.NoBody, Redirected},
		"407":                               {407, http.NoBody, ProxyFailure},
		"503 that mentions Authorization":   {503, strings.NewReader(`{"meta":{"errors":[{"title":"Authorization is down"}]}}`), ServerError},
		"429 with a broken body":            {429, iotest.ErrReader(io.ErrUnexpectedEOF), RateLimited},
	} {
		t.Run(name, func(t *testing.T) {
			err := canned(tc.status, tc.body).Ping(t.Context(), "token-Ub2Wd4Xf6Yh8")
			require.NotNil(t, err)
			assert.Equal(t, tc.want, err.Kind)
			assert.NotContains(t, err.SupportReport(), "Ub2Wd4")
			assert.NotContains(t, err.SupportReport(), testAPIToken)
		})
	}
}

// canned is a client whose request gets the given response, whatever it is.
func canned(status int, body io.Reader) *Client {
	c, _ := setup(Post)
	c.Transport = transport.RoundTripperFunc(func(*http.Request) (*http.Response, error) {
		return &http.Response{StatusCode: status, Body: io.NopCloser(body)}, nil
	})
	return c
}

// tokenBodies maps an HTTP 200 body to the seconds it grants, 0 if it is unusable.
var tokenBodies = map[string]int{
	`{"access_token":"$0k_@+","expires_in":1799,"token_type":"Bearer"}`:      1799,
	`{"access_token":"t","expires_in":"1799","token_type":"bearer"}`:         1799,
	"\ufeff\n" + `{"access_token":"t","expires_in":1799.9,"scope":["more"]}`: 1799,
	`{"access_token":"t","expires_in":60,"error":null,"meta":{"errors":[]}}`: 60,
	`{"access_token":"t"}`: 60,
	`{"access_token":"t","expires_in":null,"token_type":null}`:        60,
	`{"access_token":"t","expires_in":"","token_type":"BearerToken"}`: 60,
	`{"access_token":"t","expires_in":1e30}`:                          7200,

	``:                                    0,
	`null`:                                0,
	`<html>Sign in</html>`:                0,
	`{"expires_in":60}`:                   0,
	`{"access_token":12,"expires_in":60}`: 0,
	`{"access_token":"t","expires_in":false}`:                 0,
	`{"access_token":null,"expires_in":null}`:                 0,
	`access_token=t&expires_in=60`:                            0,
	`{"access_token":"t","expires_in":0}`:                     0,
	`{"access_token":"t","expires_in":-5}`:                    0,
	`{"access_token":"t","expires_in":60`:                     0,
	`{"access_token":"t","expires_in":"NaN"}`:                 0,
	`{"access_token":"a\r\nX: y","expires_in":60}`:            0,
	`{"access_token":"é","expires_in":60}`:                    0,
	`{"access_token":"a b","expires_in":60}`:                  0,
	`{"access_token":"t","expires_in":60,"token_type":"mac"}`: 0,
	`{"access_token":"t","expires_in":60,"token_type":1}`:     0,
}

func TestToken_WhichResponsesAreUsable(t *testing.T) {
	for body, want := range tokenBodies {
		t.Run(body, func(t *testing.T) {
			token, err := answered(t, avinodetest.Respond(200, body, "Content-Type", "text/html"))
			assert.Equal(t, time.Duration(want)*time.Second, token.Lifetime)
			assert.Equal(t, want == 0, err != nil, "the error: %v", err)
		})
	}
	for token, want := range map[string]string{
		strings.Repeat("t", maxToken+1):                       "16 KiB",
		strings.Repeat("t", maxBody):                          "1 MiB",
		base64.StdEncoding.EncodeToString([]byte(testSecret)): "repeats the client secret",
	} {
		t.Run(want, func(t *testing.T) {
			_, err := answered(t, avinodetest.Respond(200, `{"expires_in":60,"access_token":"`+token+`"}`))
			require.NotNil(t, err)
			assert.Contains(t, err.Error(), want)
			assert.NotContains(t, err.SupportReport(), token[:20])
		})
	}
}

func TestToken_AcceptsOtherServersResponses(t *testing.T) {
	const form = "access_token=a%2Bb&expires_in=90&token_type=bearer"
	for name, tc := range map[string]struct {
		answer http.Handler
		token  string
	}{
		"201":                  {avinodetest.Respond(201, `{"access_token":"a+b","expires_in":90}`), "a+b"},
		"a form":               {avinodetest.Respond(200, form, "Content-Type", formType+"; charset=utf-8"), "a+b"},
		"a form with an error": {avinodetest.Respond(200, form+"&error=slow_down", "Content-Type", formType), ""},
		"a broken form":        {avinodetest.Respond(200, form+"&cut=%", "Content-Type", formType), ""},
		"202":                  {avinodetest.Respond(202, `{"access_token":"a+b","expires_in":90}`), ""},
	} {
		t.Run(name, func(t *testing.T) {
			token, err := answered(t, tc.answer)
			assert.Equal(t, tc.token, token.AccessToken)
			if err == nil {
				assert.Equal(t, 90*time.Second, token.Lifetime)
			}
		})
	}
}

func FuzzTokenResponse(f *testing.F) {
	for body := range tokenBodies {
		f.Add(200, []byte(body))
	}
	f.Add(401, []byte(`{"error":"a\nb","errorDetails":[{"code":"\u001b[2J"}]}`+"\x1b\xff\u2028"))
	f.Fuzz(func(t *testing.T, status int, body []byte) {
		token, err := canned(status, strings.NewReader(string(body))).Token(t.Context(), time.Minute)
		if err != nil {
			text := err.Error() + err.SupportReport()
			require.Zero(t, token)
			require.LessOrEqual(t, len(text), 2048)
			require.False(t, strings.ContainsAny(text, "\r\n\x00\x1b\u2028"), "got %v and %q", token, text)
			return
		}
		require.Contains(t, []int{200, 201}, status)
		require.NotEmpty(t, token.AccessToken)
		require.False(t, strings.ContainsAny(token.AccessToken, " \r\n\x00"), "HTTP %d became %q for %s", status, token.AccessToken, token.Lifetime)
		require.GreaterOrEqual(t, token.Lifetime, time.Second)
		require.LessOrEqual(t, token.Lifetime, MaxLifetime)
	})
}

func TestToken_AnEchoedRequestIsWithheld(t *testing.T) {
	for _, method := range methods {
		for name, encode := range avinodetest.Encodings() {
			for _, padding := range []string{"", "x", "xx"} {
				t.Run(fmt.Sprint(method, " in ", name, " at offset ", len(padding)), func(t *testing.T) {
					c, sim := setup(method)
					sim.SetFault(avinodetest.Echo(500, func(s string) string { return encode(padding + s) }))
					_, err := c.Token(t.Context(), time.Minute)
					assert.True(t, strings.HasPrefix(err.Response, "[withheld"), "%s in %s: shows %q", method, name, err.Response)
				})
			}
		}
	}
}

func TestRedact_WithholdsTextWithASecret(t *testing.T) {
	const withheld = "[withheld: it repeats a secret]"
	for text, want := range map[string]string{
		"5a713725343 is hex, but short enough to guess": "5a713725343 is hex, but short enough to guess",
		"plain\r\n\x1b[31mtext\u202e":                   "plain [31mtext",
		"bad secret " + testSecret[4:22] + "...":        withheld,
		strings.ToUpper(testAPIToken):                   withheld,
		strings.Repeat("a", 505) + testSecret:           withheld,
		strings.Repeat("a", 9000) + testSecret:          strings.Repeat("a", maxShown) + "...",
		`\u005a\u0071\u0037%2541&#43;w\/X9=k&amp;Lm`:    withheld,
	} {
		t.Run(fmt.Sprintf("%d bytes starting %.30q", len(text), text), func(t *testing.T) {
			got := (secrets{testSecret, testAPIToken, ""}).redact(text)
			assert.Equal(t, want, got)
		})
	}
}

func TestSupportReport_HasWhatSupportAsksFor(t *testing.T) {
	_, err := answered(t, avinodetest.Respond(401, `{"error":"invalid_client","errorDetails":[{"code":"Hc4Jd6Kf8Ng1"},{"code":"E7"}]}`))
	assert.Equal(t, []string{"invalid_client", "E7"}, err.Codes)
	_, err = answered(t, avinodetest.Reject())
	want := "time: " + err.Time.UTC().Format(time.RFC3339) + ` | URL: https://sim.test/api/oauth/token | HTTP status: 401 | codes: invalid_client | response: {"error":"invalid_client"}` +
		" | request: POST; Accept: application/json; Content-Type: application/x-www-form-urlencoded; User-Agent: test/1; " +
		"client_id=id&client_secret=[redacted]&expiresInMinutes=1&grant_type=client_credentials"
	assert.Equal(t, want, err.SupportReport())
}

func TestToken_RedirectIsNotFollowed(t *testing.T) {
	c, sim := setup(Post)
	defer sim.Start().Close()
	c.BaseURL = sim.URL
	c.Transport = transport.New(sim.CACert)
	sim.SetFault(avinodetest.Respond(307, "", "Location", c.TokenURL()))
	_, err := c.Token(t.Context(), time.Minute)
	require.NotNil(t, err)
	assert.Equal(t, Redirected, err.Kind)
	assert.Equal(t, 1, sim.Requests())
}

func TestParseBaseURL_NormalisesOrFails(t *testing.T) {
	for in, want := range map[string]string{
		"https://sim.test/api":              "https://sim.test/api",
		"https://sim.test/api/":             "https://sim.test/api",
		"https://sim.test":                  "https://sim.test/api",
		"sim.test/":                         "https://sim.test/api",
		"HTTPS://SIM.test:443//api":         "https://sim.test/api",
		"https://sim.test/api/oauth/token/": "https://sim.test/api",
		"https://sim.test/oauth/token":      "https://sim.test/api",
		"[::1]:8443/gateway/avinode":        "https://[::1]:8443/gateway/avinode",

		"http://sim.test/api":           "",
		"https://user:pw@sim.test/api":  "",
		"user:pw@sim.test":              "",
		"https://sim.test/api?pw":       "",
		"https://sim.test/api#pw":       "",
		"https://sim.test:pw":           "",
		"https://sim.test:70000":        "",
		"https:/sim.test":               "",
		"https://":                      "",
		"https://sim.test/api and more": "",
	} {
		t.Run(in, func(t *testing.T) {
			got, err := ParseBaseURL(in)
			assert.Equal(t, want, got)
			if want != "" {
				assert.NoError(t, err)
				return
			}
			require.Error(t, err)
			assert.NotContains(t, err.Error(), "pw")
		})
	}
}

func TestToken_EachTransportFaultHasItsKindAndRemedy(t *testing.T) {
	for name, tc := range map[string]struct {
		cause  error
		kind   Kind
		detail string
	}{
		"an untrusted certificate":  {&tls.CertificateVerificationError{Err: io.EOF}, TLSFailure, "not trusted"},
		"an unsuitable certificate": {&tls.CertificateVerificationError{Err: x509.CertificateInvalidError{Reason: x509.IncompatibleUsage}}, TLSFailure, "not allowed for this use"},
		"the proxy":                 {&net.OpError{Op: "proxyconnect", Err: io.EOF}, ProxyFailure, "the proxy"},
		"DNS":                       {&net.DNSError{Name: "sim.test", Err: "no such host"}, NetworkFailure, "does not resolve: lookup sim.test"},
	} {
		t.Run(name, func(t *testing.T) {
			c, _ := setup(Post)
			c.Transport = transport.RoundTripperFunc(func(*http.Request) (*http.Response, error) { return nil, tc.cause })
			_, err := c.Token(t.Context(), time.Minute)
			assert.Equal(t, tc.kind, err.Kind)
			assert.Contains(t, err.SupportReport(), "no response: ")
			assert.Contains(t, err.Error(), tc.detail)
			assert.NotContains(t, err.Remedy(), "could be reached")
		})
	}
	_, err := canned(200, iotest.ErrReader(errors.New("an echo"))).Token(t.Context(), time.Minute)
	assert.Contains(t, err.Remedy(), "could be reached")
	assert.NotContains(t, err.Error(), "an echo")
}

func TestToken_InvalidSettingsSendNothing(t *testing.T) {
	for want, spoil := range map[string]func(*Client){
		"unknown auth method":   func(c *Client) { c.Method = "other" },
		"unknown JWT algorithm": func(c *Client) { c.JWTAlgorithm = "none" },
		"the URL is not valid":  func(c *Client) { c.BaseURL = "https://%" },
	} {
		t.Run(want, func(t *testing.T) {
			c, sim := setup(JWT)
			spoil(c)
			_, err := c.Token(t.Context(), time.Minute)
			require.NotNil(t, err)
			assert.Contains(t, err.Error(), want)
			assert.Zero(t, sim.Requests())
		})
	}
}

func TestToken_AnErrorKeepsOnlyAFewCodes(t *testing.T) {
	_, err := answered(t, avinodetest.Respond(401, `{"errorDetails":[{"code":"A"},{"code":"B"},{"code":"C"},{"code":"D"},{"code":"E"}]}`))
	assert.Equal(t, []string{"A", "B", "C", "D"}, err.Codes)
}

func TestToken_ATitleBesideATokenIsWithheld(t *testing.T) {
	_, err := answered(t, avinodetest.Respond(200, `{"access_token":"hidden","meta":{"errors":[{"title":"hidden"}]}}`))
	assert.NotContains(t, err.SupportReport(), "hidden")
}

func TestToken_AServerThatHangsUpWasReached(t *testing.T) {
	c, sim := setup(Post)
	defer sim.Start().Close()
	c.BaseURL = sim.URL
	c.Transport = transport.New(sim.CACert)
	sim.SetFault(avinodetest.Reset())
	_, err := c.Token(t.Context(), time.Minute)
	assert.True(t, err.Connected)
	assert.Equal(t, NetworkFailure, err.Kind)
}

func TestToken_AnUnusableResponseNamesItsProblem(t *testing.T) {
	for body, want := range map[string]string{
		`{"access_token":"t","expires_in":"soon"}`: "not a number",
		`{"access_token":"t","expires_in":"NaN"}`:  "not a number",
		`{"access_token":"t","expires_in":"Inf"}`:  "not a number",
		`{"access_token":"t","expires_in":-5}`:     "not a number",
		`{"access_token":"t","expires_in":0}`:      "had run out",
		`{"access_token":"t"`:                      "not a JSON object",
		`["t"]`:                                    "not a JSON object",
	} {
		t.Run(body, func(t *testing.T) {
			_, err := answered(t, avinodetest.Respond(200, body))
			require.NotNil(t, err)
			assert.Contains(t, err.Error(), want)
		})
	}
}

func TestToken_OnlyABodyThatMayHoldATokenIsWithheld(t *testing.T) {
	for name, tc := range map[string]struct {
		status int
		body   string
		shown  bool
	}{
		"200 with unknown fields": {200, `{"token":"t"}`, false},
		"200 with an error":       {200, `{"error":"no"}`, true},
		"500":                     {500, "down", true},
		"500 with a token":        {500, `{"access_token":"t"}`, false},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := answered(t, avinodetest.Respond(tc.status, tc.body))
			assert.Equal(t, tc.shown, err.Response == tc.body, "it shows %q", err.Response)
		})
	}
}

func TestPing_NeedsA200AndRedactsItsHeaders(t *testing.T) {
	err := canned(500, strings.NewReader("{}")).Ping(t.Context(), "token")
	require.NotNil(t, err)
	assert.Contains(t, err.Request, "Authorization: Bearer [redacted]")
}

func TestSkewInvalidatesAssertion_BeyondEitherEnd(t *testing.T) {
	for skew, want := range map[time.Duration]bool{-58 * time.Second: true, -50 * time.Second: false, 4 * time.Minute: false, 298 * time.Second: true} {
		t.Run(skew.String(), func(t *testing.T) {
			assert.Equal(t, want, SkewInvalidatesAssertion(skew), "%s: want %v", skew, want)
		})
	}
}

func TestRedact_SecretsWithFewLettersOrNone(t *testing.T) {
	got := (secrets{"+/=&"}).redact("a   +/=")
	assert.Equal(t, "a +/=", got)
	got = (secrets{"+/=&"}).redact("a +/=&")
	assert.True(t, strings.HasPrefix(got, "[withheld"), "text with it: %q", got)
	assert.False(t, containsSecret("a-token-with-abc-by-chance", "abc"), "a token is refused for holding a very short secret")
}
