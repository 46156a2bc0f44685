package backend

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/transport"
)

// The server's certificate is good. The copy of its CA in ca_cert has expired, and the
// CA has been issued again with the same key.
func TestCACert_AnExpiredOneIsNotBlamedOnTheServer(t *testing.T) {
	r := newFixture(t) // on the real clock, for a real socket
	defer r.stop()
	r.b.mount.Transport = transport.New
	renewed, err := avinodetest.NewCA("CA", nil)
	r.check(err)
	expired, err := renewed.Reissue(nil, avinodetest.Expire)
	r.check(err)
	server, err := avinodetest.StartWithIssuer(avinodetest.Respond(200, `{"access_token":"t"}`), renewed)
	r.check(err)
	defer server.Close()

	r.write("webhooks/w", data{"url": server.URL, "ca_cert": expired.PEM()})
	for _, got := range []reply{
		r.do(update, "webhooks/w/test", nil),
		r.do(update, "config/a", connectionData(data{"base_url": server.URL, "ca_cert": expired.PEM()})),
	} {
		r.contains(got.message, "the trusted copy of the server's CA has expired", "give the CA's current certificate as ca_cert")
		assert.NotContains(r, got.message, "the server's certificate")
	}

	r.write("webhooks/w", data{"url": server.URL, "ca_cert": renewed.PEM()})
	r.write("webhooks/w/test", nil)
	r.configure("a", data{"base_url": server.URL, "ca_cert": renewed.PEM()})
}
