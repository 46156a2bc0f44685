package e2e

import (
	"crypto/x509"
	"encoding/pem"
	"maps"
	"net"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

func TestConfig_ErrorsAndWarningsNameTheCause(t *testing.T) {
	e := newMount(t)
	e.sim.SetFault(avinodetest.Down())
	_, err := e.tryWrite("config/a", e.connection(nil))
	e.contains(err, "Code: 502", "Report: time: ", e.sim.URL+"/oauth/token", "response: Internal error", "client_secret=[redacted]")
	e.sim.SetFault(nil)

	der, _ := pem.Decode([]byte(e.sim.CACert))
	_, err = e.tryWrite("config/a", e.connection(data{"ca_cert": string(der.Bytes)}))
	assert.ErrorContains(t, err, "must be PEM")

	e.configure("a", data{"secret_expires_at": "2127-03-25"})
	e.contains(e.write("config/a", data{"secret_expires_at": "2127-03-26"}).Warnings, "The deadline moved later")
	e.contains(e.write("config/a", data{"api_token": "${AVINODE_API_TOKEN}"}).Warnings, "api_token looks like a template's placeholder")
}

func TestConfig_ARejectedWriteIsInTheLogAndHashedInTheAuditLog(t *testing.T) {
	e := newVault(t, nil)
	auditLog := e.audit()
	for _, fault := range []http.Handler{avinodetest.Reject(), avinodetest.Down()} {
		e.sim.SetFault(fault)
		_, err := e.tryWrite("config/a", e.connection(nil))
		e.contains(err, "nothing was changed")
	}
	assert.NotContains(t, e.file(auditLog), "refused the credentials", "the 400")
	assert.Contains(t, e.file(auditLog), "Avinode had a server error", "the 502")
	e.eventually(5*time.Second, "a line for each write", func() bool { return len(e.logged("write failed verification")) == 2 })
	e.contains(e.logged("write failed verification"), "outcome=invalid_client", "outcome=server_error")
}

func TestConfig_ABodyWithNullsKeepsItsExpiry(t *testing.T) {
	e := newMount(t)
	body := e.connection(data{"secret_ttl": 30 * 24 * 60 * 60})
	maps.Copy(body, data{
		"environment": nil, "token_ttl": nil, "min_ttl": nil, "lease": nil, "jwt_algorithm": nil,
		"secret_created_at": nil, "secret_expires_at": nil, "rotate_after": nil, "remind_before": nil,
	})
	for run := range 3 {
		e.write("config/a", body)
		assert.Equal(t, "known", e.read("status/a").Data["expiry"], "run %d", run+1)
	}
}

func TestConfig_OfTwoTeamsThatCreateOneNameTheSecondIsTold(t *testing.T) {
	e := newMount(t)
	team := e.login("creator", `path "`+e.mount+`/config/*" { capabilities = ["create"] }`)
	create := func(description string) error {
		_, err := team.Logical().Write(e.mount+"/config/a", e.connection(data{"description": description}))
		return err
	}
	e.sim.SetLatency(3 * time.Second)
	first := make(chan error)
	go func() { first <- create("first") }()
	e.eventually(10*time.Second, "the first write's token request", func() bool { return e.sim.Requests() == 1 })

	e.contains(create("second"), "Code: 400", "already exists")
	e.check(<-first)
	assert.Equal(t, "first", e.read("config/a").Data["description"])
}

func TestRefresh_ACallerThatGaveTheTokenIDIsNotAskedForIt(t *testing.T) {
	e := newMount(t)
	e.configure("a", nil)
	id := e.write("refresh/a", nil).Data["token_id"]
	_, err := e.tryWrite("refresh/a", data{"token_id": id})
	assert.ErrorContains(t, err, "the token will be replaced in a moment")
}

func TestWebhooks_ATestNamesTheCause(t *testing.T) {
	valid := func(*x509.Certificate) {}
	for name, tc := range map[string]struct {
		format      string
		answer      http.Handler
		certificate func(*x509.Certificate)
		want        string
	}{
		"Slack's API":  {format: "slack", answer: avinodetest.Respond(200, `{"ok":false}`), certificate: valid, want: "did not post the message"},
		"a Teams flow": {format: "teams", answer: avinodetest.Respond(401, ""), certificate: valid, want: `allow "Anyone"`},
		"another host": {
			format:      "json",
			certificate: func(c *x509.Certificate) { c.IPAddresses = []net.IP{net.IPv4(127, 0, 0, 2)} },
			want:        "is for another host",
		},
	} {
		t.Run(name, func(t *testing.T) {
			e := newMount(t)
			server, err := avinodetest.StartWithCertificate(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
				assert.Equal(t, "vault-plugin-secrets-avinode/"+version, req.UserAgent())
				tc.answer.ServeHTTP(w, req)
			}), tc.certificate)
			require.NoError(t, err)
			defer server.Close()
			e.write("webhooks/w", data{"url": server.URL, "format": tc.format, "ca_cert": avinodetest.CertPEM(server)})
			_, err = e.tryWrite("webhooks/w/test", nil)
			assert.ErrorContains(t, err, tc.want)
		})
	}
}
