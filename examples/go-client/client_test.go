package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	vault "github.com/hashicorp/vault/api"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinode"
)

// world plays Vault and Avinode. Only the latest token works.
type world struct {
	mu        sync.Mutex
	token     int
	vaultDown bool
	asked     []string
}

func (w *world) RoundTrip(req *http.Request) (*http.Response, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	rec := httptest.NewRecorder()
	switch {
	case req.URL.Host == "api.test" && req.Header.Get("Authorization") != fmt.Sprint("Bearer t", w.token):
		rec.WriteHeader(http.StatusUnauthorized)
	case req.URL.Host == "vault.test" && w.vaultDown:
		rec.WriteHeader(http.StatusServiceUnavailable)
	case req.URL.Host == "vault.test":
		body, _ := io.ReadAll(req.Body)
		w.asked = append(w.asked, req.URL.Path+" "+string(body))
		fmt.Fprintf(rec, `{"data":{"access_token":"t%d","token_id":"%[1]d","base_url":"https://api.test","ttl":100,"expires_in":200}}`, w.token)
	}
	resp := rec.Result()
	resp.Request = req
	return resp, nil
}

func TestCallersShareOneTokenUntilItIsDue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{}
		avinode.Transport = w
		v, err := vault.NewClient(&vault.Config{Address: "https://vault.test", HttpClient: &http.Client{Transport: w}})
		if err != nil {
			t.Fatal(err)
		}
		c := &client{vault: v, connection: "a"}
		const read, report = `/v1/avinode/creds/a {"lease":false}`, `/v1/avinode/refresh/a {"lease":false,"token_id":"0"}`
		for i, step := range []struct {
			before func()
			asked  string
			works  bool
		}{
			{func() {}, read, true},
			{func() { time.Sleep(99 * time.Second) }, "", true},
			{func() { time.Sleep(time.Second) }, read, true},
			{func() { w.token++ }, report, true},
			{func() { w.vaultDown = true; time.Sleep(199 * time.Second) }, "", true},
			{func() { time.Sleep(time.Second) }, "", false},
		} {
			step.before()
			w.asked = nil
			var wg sync.WaitGroup
			for range 20 {
				wg.Go(func() {
					resp, err := c.get(t.Context(), "/")
					if err == nil {
						resp.Body.Close()
					}
					if works := err == nil && resp.StatusCode == http.StatusOK; works != step.works {
						t.Errorf("step %d: got %v, %v", i, resp, err)
					}
				})
			}
			wg.Wait()
			if strings.Join(w.asked, "\n") != step.asked {
				t.Errorf("step %d: asked %q", i, w.asked)
			}
		}
	})
}
