package webhook

import (
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/transport"
)

const key = "whsec_c2lnbmluZy1rZXktZm9yLXRlc3RzLW9ubHk="

var message = Message{
	ID: "msg_1", Type: "avinode.test", Time: time.Date(2027, 3, 1, 0, 0, 0, 0, time.UTC),
	Data: Data{Mount: "avinode/", Connection: "a", Summary: "<!channel> *b* [c](d)", Command: "run"},
}

func receiver(t *testing.T, h http.Handler) (Target, *httptest.Server) {
	server := httptest.NewTLSServer(h)
	t.Cleanup(server.Close)
	return Target{URL: server.URL + "/hidden", SigningSecret: key, Transport: transport.New(avinodetest.CertPEM(server))}, server
}

func TestSend_FormatsAreSignedAndKeepTextAsText(t *testing.T) {
	for format, want := range map[Format]string{
		JSON: `{"type":"avinode.test","timestamp":"2027-03-01T00:00:00Z",
			"data":{"mount":"avinode/","connection":"a","summary":"<!channel> *b* [c](d)","command":"run"}}`,
		Text: `{"text":"‹!channel› *b* [c](d)\n\u0060run\u0060"}`,
		Slack: `{"text":"&lt;!channel&gt; *b* [c](d)\n\u0060run\u0060","mrkdwn":false,"blocks":[
			{"type":"section","text":{"type":"plain_text","text":"&lt;!channel&gt; *b* [c](d)"}},
			{"type":"section","text":{"type":"plain_text","text":"run"}}]}`,
		Teams: `{"type":"message","attachments":[{"contentType":"application/vnd.microsoft.card.adaptive","contentUrl":null,
			"content":{"$schema":"http://adaptivecards.io/schemas/adaptive-card.json","type":"AdaptiveCard","version":"1.2","body":[
			{"type":"RichTextBlock","inlines":[{"type":"TextRun","text":"<!channel> *b* [c](d)"}]},
			{"type":"RichTextBlock","inlines":[{"type":"TextRun","text":"run"}]}]}}]}`,
	} {
		t.Run(string(format), func(t *testing.T) {
			var body []byte
			var header http.Header
			target, _ := receiver(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				body, _ = io.ReadAll(r.Body)
				header = r.Header
				w.WriteHeader(http.StatusAccepted)
			}))
			target.Format = format
			err := target.Send(t.Context(), message, Timeout)
			require.Nil(t, err)
			compact, _ := json.Marshal(json.RawMessage(strings.ReplaceAll(want, `\u0060`, "`")))
			assert.Equal(t, string(compact), string(body))
			verifier, _ := standardwebhooks.NewWebhook(key)
			assert.NoError(t, verifier.Verify(body, header))
			assert.Equal(t, "msg_1", header.Get("webhook-id"))
			assert.Equal(t, "application/json", header.Get("Content-Type"))
			require.Error(t, verifier.Verify(append(body, ' '), header), "the signature covers the body")
		})
	}
}

func TestSend_FailuresQuoteNeitherURLNorAnswer(t *testing.T) {
	for want, h := range map[string]http.Handler{
		"HTTP 500":            avinodetest.Respond(500, "hidden"),
		"are not followed":    avinodetest.Respond(307, "", "Location", "/hidden/again"),
		"connection broke":    avinodetest.Reset(),
		"could not be opened": nil,
	} {
		t.Run(want, func(t *testing.T) {
			target, server := receiver(t, h)
			if h == nil {
				server.Close()
			}
			err := target.Send(t.Context(), message, Timeout)
			require.NotNil(t, err)
			assert.Contains(t, err.Error(), want)
			assert.NotContains(t, err.Error(), "hidden")
			assert.NotContains(t, err.Error(), "127.0.0.1")
		})
	}
}

func TestEncode_ADescriptionCannotBreakOutOfItsCodeSpan(t *testing.T) {
	m := Message{Data: Data{Summary: "s", Description: "` @all <users/all> <!here> [a](b) & _c_"}}
	for format, want := range map[Format]string{
		Text:  "s\n`' @all ‹users/all› ‹!here› [a](b) & _c_`",
		Slack: "s\n`' @all &lt;users/all&gt; &lt;!here&gt; [a](b) &amp; _c_`",
	} {
		t.Run(string(format), func(t *testing.T) {
			var got struct{ Text string }
			body, _ := m.encode(format)
			err := json.Unmarshal(body, &got)
			assert.NoError(t, err)
			assert.Equal(t, want, got.Text)
		})
	}
}

func TestWarnings_NameWhatCannotWork(t *testing.T) {
	for name, tc := range map[string]struct {
		target Target
		want   string
	}{
		"Slack with json":                      {Target{URL: "https://HOOKS.slack.com:443/services/hidden", Format: JSON}, "format=slack"},
		"Google Chat with slack":               {Target{URL: "https://chat.googleapis.com/hidden", Format: Slack}, "format=text"},
		"GovSlack with teams":                  {Target{URL: "https://hooks.slack-gov.com/services/hidden", Format: Teams}, "format=slack"},
		"Slack with text":                      {Target{URL: "https://hooks.slack.com/services/hidden", Format: Text}, ""},
		"a Slack trigger":                      {Target{URL: "https://hooks.slack.com/triggers/hidden", Format: JSON}, ""},
		"a Slack workflow":                     {Target{URL: "https://hooks.slack.com/workflows/hidden", Format: Text}, ""},
		"a Logic App":                          {Target{URL: "https://hidden.westeurope.logic.azure.com/", Format: JSON}, ""},
		"a Power Automate flow":                {Target{URL: "https://hidden.environment.api.powerplatform.com/", Format: JSON}, ""},
		"a Teams connector":                    {Target{URL: "https://hidden.webhook.office.com/webhookb2/hidden", Format: Teams}, "has retired"},
		"an Outlook connector":                 {Target{URL: "https://outlook.office.com/webhook/hidden", Format: Teams}, "has retired"},
		"an Office 365 connector":              {Target{URL: "https://outlook.office365.com/webhook/hidden", Format: JSON}, "has retired"},
		"a connector's host in the path":       {Target{URL: "https://hook.test/a.webhook.office.com/", Format: JSON}, ""},
		"not a URL":                            {Target{URL: "https://hook.test/%"}, ""},
		"a short signing secret":               {Target{URL: "https://hook.test", SigningSecret: "whsec_" + base64.StdEncoding.EncodeToString(make([]byte, 23))}, "24 bytes"},
		"a long enough signing secret":         {Target{URL: "https://hook.test", SigningSecret: "whsec_" + base64.StdEncoding.EncodeToString(make([]byte, 24))}, ""},
		"Slack with slack":                     {Target{URL: "https://hooks.slack.com/services/hidden", Format: Slack}, ""},
		"a host that only starts like Slack's": {Target{URL: "https://hooks.slack.com.test/hooks.slack.com", Format: JSON}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			got := strings.Join(tc.target.Warnings(), "")
			assert.Contains(t, got, tc.want)
			if tc.want == "" {
				assert.Empty(t, got)
			}
			assert.NotContains(t, got, "hidden")
		})
	}
}

func TestSend_ATimeoutSaysWhetherTheReceiverWasReached(t *testing.T) {
	for connected, want := range map[bool]string{true: "timed out after 30s: the receiver was reached", false: "that the receiver is up"} {
		t.Run(want, func(t *testing.T) {
			got := explain(&transport.Error{Fault: transport.Timeout, Connected: connected}, Timeout)
			assert.Contains(t, got, want)
			assert.NotContains(t, got, "url")
		})
	}
}

func TestSend_AMessageThatCannotBeMadeIsNotSent(t *testing.T) {
	for name, target := range map[string]Target{
		"a bad URL":            {URL: "https://hidden%"},
		"a bad signing secret": {URL: "https://hook.test", SigningSecret: "whsec_hidden!"},
	} {
		t.Run(name, func(t *testing.T) {
			err := target.Send(t.Context(), message, Timeout)
			require.NotNil(t, err)
			assert.Contains(t, err.Error(), "could not be built")
			assert.NotContains(t, err.Error(), "hidden")
		})
	}
}

func TestSend_A200ThatSaysNotOKIsAFailureForSlacksFormats(t *testing.T) {
	const notOK = `{"ok":false,"error":"hidden"}`
	for name, tc := range map[string]struct {
		format    Format
		answer    string
		delivered bool
	}{
		"slack, not ok":       {format: Slack, answer: notOK},
		"text, not ok":        {format: Text, answer: notOK},
		"json, not ok":        {format: JSON, answer: notOK, delivered: true},
		"teams, not ok":       {format: Teams, answer: notOK, delivered: true},
		"slack, ok":           {format: Slack, answer: `{"ok":true}`, delivered: true},
		"an incoming webhook": {format: Slack, answer: "ok", delivered: true},
		"Google Chat":         {format: Text, answer: `{"name":"spaces/a/messages/b"}`, delivered: true},
	} {
		t.Run(name, func(t *testing.T) {
			target, _ := receiver(t, avinodetest.Respond(200, tc.answer))
			target.Format = tc.format
			err := target.Send(t.Context(), message, Timeout)
			if tc.delivered {
				assert.Nil(t, err)
				return
			}
			require.NotNil(t, err)
			assert.Contains(t, err.Error(), "did not post the message")
			assert.NotContains(t, err.Error(), "hidden")
		})
	}
}

func TestSend_EachCertificateFaultIsNamedWithoutTheURL(t *testing.T) {
	for name, tc := range map[string]struct {
		spoil     func(*x509.Certificate)
		unknownCA bool
		want      string
	}{
		"unknown CA": {spoil: func(*x509.Certificate) {}, unknownCA: true, want: "is not trusted; give its CA as ca_cert"},
		"another host": {
			spoil: func(c *x509.Certificate) { c.IPAddresses = []net.IP{net.IPv4(127, 0, 0, 2)} },
			want:  "is for another host; in url, use a host name",
		},
		"expired": {
			spoil: avinodetest.Expire,
			want:  "has expired; have the receiver's certificate renewed",
		},
		"not valid yet": {
			spoil: func(c *x509.Certificate) { c.NotBefore = time.Now().Add(time.Minute) },
			want:  "is not valid yet; check the Vault server's clock",
		},
		"for clients only": {
			spoil: func(c *x509.Certificate) { c.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth} },
			want:  "is not allowed for this use; have the receiver's certificate issued again",
		},
	} {
		t.Run(name, func(t *testing.T) {
			server, err := avinodetest.StartWithCertificate(http.NotFoundHandler(), tc.spoil)
			require.NoError(t, err)
			defer server.Close()
			target := Target{URL: server.URL + "/hidden", Transport: transport.New(avinodetest.CertPEM(server))}
			if tc.unknownCA {
				target.Transport = transport.New("")
			}
			got := target.Send(t.Context(), message, Timeout).Error()
			assert.Contains(t, got, tc.want)
			assert.NotContains(t, got, "hidden")
			assert.NotContains(t, got, "127.0.0")
		})
	}
}

func TestSend_TheRemedyForA401FitsTheFormat(t *testing.T) {
	for name, tc := range map[string]struct {
		format              Format
		authorization, want string
	}{
		"json":                     {format: JSON, authorization: "Bearer a", want: "check authorization"},
		"teams":                    {format: Teams, want: `trigger to allow "Anyone"`},
		"teams with authorization": {format: Teams, authorization: "Bearer a", want: "remove authorization"},
	} {
		t.Run(name, func(t *testing.T) {
			target, _ := receiver(t, avinodetest.Respond(401, ""))
			target.Format = tc.format
			target.Authorization = tc.authorization
			got := target.Send(t.Context(), message, Timeout).Error()
			assert.Contains(t, got, tc.want)
		})
	}
}
