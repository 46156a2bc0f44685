package transport

import (
	"crypto/x509"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

func TestDo_TellsTheTrustedCAsFaultsFromTheServers(t *testing.T) {
	type cert = *avinodetest.Certificate
	must := func(c cert, err error) cert {
		require.NoError(t, err)
		return c
	}
	root := must(avinodetest.NewCA("root", nil))
	middle := must(avinodetest.NewCA("intermediate", root))
	expiredRoot := must(root.Reissue(nil, avinodetest.Expire))
	expiredMiddle := must(middle.Reissue(root, avinodetest.Expire))
	earlyRoot := must(root.Reissue(nil, func(c *x509.Certificate) { c.NotBefore = time.Now().Add(time.Minute) }))
	rootOfLeavesOnly := must(root.Reissue(nil, func(c *x509.Certificate) {
		c.MaxPathLen = 0
		c.MaxPathLenZero = true
	}))

	for name, tc := range map[string]struct {
		trusted cert
		sent    []cert
		want    Fault
	}{
		"an expired root":                       {trusted: expiredRoot, sent: []cert{middle}, want: ExpiredCA},
		"an expired root that is also sent":     {trusted: expiredRoot, sent: []cert{middle, expiredRoot}, want: ExpiredCA},
		"an expired intermediate, trusted":      {trusted: expiredMiddle, want: ExpiredCA},
		"an expired intermediate, sent":         {trusted: root, sent: []cert{expiredMiddle}, want: Expired},
		"a root that is not valid yet":          {trusted: earlyRoot, sent: []cert{middle}, want: InvalidCA},
		"a root that allows no intermediate":    {trusted: rootOfLeavesOnly, sent: []cert{middle}, want: InvalidCA},
		"an expired root, and the new one sent": {trusted: expiredRoot, sent: []cert{middle, root}, want: Untrusted},
	} {
		t.Run(name, func(t *testing.T) {
			server, err := avinodetest.StartWithIssuer(http.NotFoundHandler(), middle, tc.sent...)
			require.NoError(t, err)
			defer server.Close()
			fault := get(t.Context(), New(tc.trusted.PEM()), server.URL)
			require.NotNil(t, fault)
			require.Equal(t, tc.want, fault.Fault)
		})
	}
}
