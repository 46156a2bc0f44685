package transport

import (
	"context"
	"crypto/tls"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

func start(t *testing.T, h http.Handler, maxTLS uint16) (*httptest.Server, string) {
	s := httptest.NewUnstartedServer(h)
	s.Config.ErrorLog = log.New(io.Discard, "", 0)
	s.TLS = &tls.Config{MinVersion: tls.VersionTLS10, MaxVersion: maxTLS}
	s.StartTLS()
	t.Cleanup(s.Close)
	return s, avinodetest.CertPEM(s)
}

func get(ctx context.Context, rt http.RoundTripper, target string) *Error {
	req, _ := http.NewRequestWithContext(ctx, http.MethodGet, target, nil)
	resp, err := Do(rt, req)
	if err == nil {
		_, _ = io.Copy(io.Discard, resp.Body)
		resp.Body.Close()
	}
	return err
}

func TestFaults(t *testing.T) {
	good, ca := start(t, http.NotFoundHandler(), 0)
	old, _ := start(t, http.NotFoundHandler(), tls.VersionTLS11)
	reset, _ := start(t, avinodetest.Reset(), 0)
	closed, _ := start(t, nil, 0)
	closed.Close()
	plain := httptest.NewServer(avinodetest.Respond(http.StatusProxyAuthRequired, ""))
	defer plain.Close()
	via := func(proxy string) http.RoundTripper {
		u, _ := url.Parse(proxy)
		return &http.Transport{Proxy: http.ProxyURL(u)}
	}
	var pool Pool
	defer pool.Close()

	for name, tc := range map[string]struct {
		rt        http.RoundTripper
		url       string
		want      Fault
		connected bool
	}{
		"unknown CA":    {pool.For(""), good.URL, Untrusted, false},
		"TLS 1.1":       {pool.For(ca), old.URL, Handshake, false},
		"not TLS":       {pool.For(ca), strings.Replace(plain.URL, "http", "https", 1), Handshake, false},
		"plain HTTP":    {pool.For(ca), plain.URL, Broken, false},
		"closed port":   {pool.For(ca), closed.URL, Unreachable, false},
		"reset":         {pool.For(ca), reset.URL, Broken, true},
		"proxy refuses": {via(plain.URL), good.URL, Proxy, false},
		"proxy is down": {via(closed.URL), good.URL, Proxy, false},
	} {
		if err := get(t.Context(), tc.rt, tc.url); err == nil || err.Fault != tc.want || err.Connected != tc.connected {
			t.Errorf("%s: got %+v, want %q and connected %v", name, err, tc.want, tc.connected)
		}
	}
	expired, cancel := context.WithTimeout(t.Context(), 0)
	defer cancel()
	if err := get(expired, pool.For(ca), good.URL); err == nil || err.Fault != Timeout {
		t.Errorf("past the deadline: got %+v", err)
	}
}

func TestOneCASharesOneSocket(t *testing.T) {
	sim := avinodetest.New().Start()
	defer sim.Close()
	var pool Pool
	defer pool.Close()
	for range 5 {
		if err := get(t.Context(), pool.For(strings.Clone(sim.CACert)), sim.URL); err != nil {
			t.Fatal(err.Cause)
		}
	}
	if n := sim.OpenSockets(); n != 1 {
		t.Errorf("%d sockets, want 1", n)
	}
}

func TestPruneDropsOnlyUnusedTransports(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var pool Pool
		first, _ := pool.get("")
		time.Sleep(unusedFor - time.Second)
		pool.Prune()
		if again, _ := pool.get(""); again != first {
			t.Error("a transport in use was dropped")
		}
		time.Sleep(unusedFor)
		pool.Prune()
		if len(pool.byCA) != 0 {
			t.Error("an unused transport was kept")
		}
	})
}

func TestParseRoots(t *testing.T) {
	_, ca := start(t, nil, 0)
	for text, ok := range map[string]bool{
		ca:                   true,
		"# root\n" + ca + ca: true,
		"ca.pem":             false,
		ca + ca[:200]:        false,
		ca + "-----BEGIN PRIVATE KEY-----\nAAAA\n-----END PRIVATE KEY-----\n": false,
	} {
		if _, err := ParseRoots(text); (err == nil) != ok {
			t.Errorf("%q: got %v, want ok=%v", text, err, ok)
		}
	}
}
