package e2e

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

// examples copies the examples to a scratch directory, and returns one's path.
func (e *env) examples(name string) string {
	dir := e.TempDir()
	e.check(os.CopyFS(dir, os.DirFS("../examples")))
	return filepath.Join(dir, name)
}

func (e *env) save(dir, name, content string) string {
	e.check(os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	return filepath.Join(dir, name)
}

func (e *env) spawn(cmd *exec.Cmd) *harness.Process {
	p, err := harness.Spawn(cmd, filepath.Join(e.TempDir(), "log"))
	e.check(err)
	e.Cleanup(func() {
		if p.Kill(); e.Failed() {
			e.Logf("%s:\n%s", cmd, p.Log())
		}
	})
	return p
}

func TestAgent_KeepsALiveTokenInItsFiles(t *testing.T) {
	const life, lives = 24 * time.Second, 3
	for name, lease := range map[string]bool{"leased": true, "unleased": false} {
		t.Run(name, func(t *testing.T) {
			e := newVault(t, nil)
			e.sim.SetLifetime(life)
			e.configure("prod", data{"lease": lease})
			dir := e.examples("agent")
			e.newAgent("app", dir).start()

			tokens := map[string]bool{}
			for end := time.Now().Add(lives * life); time.Now().Before(end); time.Sleep(100 * time.Millisecond) {
				token := e.file(dir + "/out/token")
				if tokens[token] = true; !e.sim.Live(token) {
					t.Fatalf("the file holds %q, which expired at %s", token, e.sim.Expiry(token))
				}
			}
			if len(tokens) <= lives {
				t.Errorf("%d tokens in %d lives", len(tokens), lives)
			}

			shell := exec.Command("sh", "-c", `. "$0"; printf '%s\n' "$AVINODE_ACCESS_TOKEN" "$AVINODE_API_TOKEN"`, dir+"/out/avinode.env")
			sourced := strings.Split(e.output(shell), "\n")
			e.accepted(sourced[0])
			assert.Equal(e, apiToken, sourced[1], "API token through the shell")
		})
	}
}

func TestAgent_RendersEveryFileWithoutAnAPIToken(t *testing.T) {
	e := newVault(t, nil)
	e.configure("prod", data{"api_token": ""})
	dir := e.examples("agent")
	assert.Equal(e, 3, strings.Count(e.file(dir+"/agent.hcl"), "error_on_missing_key = true"), "strict templates")
	e.newAgent("app", dir).start()
	rendered := e.file(dir+"/out/avinode.env") + e.file(dir+"/out/headers")
	assert.Equal(e, 2, strings.Count(rendered, e.token("prod")), "the token in both")
	assert.False(e, regexp.MustCompile(`(?i)api_?token|no value`).MatchString(rendered), "an API token in: "+rendered)
}

func TestAgent_RendersTheREADMEsTemplate(t *testing.T) {
	e := newVault(t, nil)
	e.configure("prod", nil)
	template := regexp.MustCompile("(?s)```hcl\n(.*?)```").FindStringSubmatch(e.file("../README.md"))[1]
	template = strings.Replace(template, "creds/sandbox", "creds/prod", 1) // which the example policy allows
	dir := e.examples("agent")
	e.save(dir, "agent.hcl", e.file(dir+"/agent.hcl")+template)
	e.newAgent("app", dir).start()
	e.eventually(30*time.Second, "its file", func() bool {
		token, _ := os.ReadFile(dir + "/out/avinode-token")
		return e.sim.Live(string(token))
	})
}

func TestVaultProxy_PassesOnEachReadAndEachFailure(t *testing.T) {
	if embedded {
		t.Skip("NOT RUN: set VAULT_BIN to a vault or a bao")
	}
	e := newVault(t, nil)
	e.configure("prod", nil)
	app := e.login("application", e.examplePolicy("application"))
	addr := harness.FreeAddress()
	config := fmt.Sprintf(`
cache {}
vault {
  retry { num_retries = -1 }
}
listener "tcp" {
  address     = %q
  tls_disable = true
}`, addr)
	e.spawn(e.vault.Command(t.Context(), binary, "proxy", "-config="+e.save(t.TempDir(), "proxy.hcl", config)))
	e.check(app.SetAddress("http://" + addr))
	e.check(harness.Await(t.Context(), time.Minute, func() error {
		_, err := app.Sys().SealStatus()
		return err
	}))
	for _, query := range []url.Values{nil, nil, {"lease": {"false"}}, {"lease": {"false"}}} {
		s, err := app.Logical().ReadWithData("avinode/creds/prod", query)
		e.check(err)
		e.accepted(tokenOf(s))
		e.sim.RevokeTokens()
		e.write("check/prod", nil)
	}

	e.sim.SetFault(avinodetest.Down())
	e.configure("prod", data{"client_secret": otherSecret, "verify_connection": false}) // It has no token now.
	_, err := app.Logical().Read("avinode/creds/prod")
	e.contains(err, "Code: 502", "Avinode had a server error")
}

func TestGoClient_RecoversFromARevokedToken(t *testing.T) {
	dir := t.TempDir()
	program := filepath.Join(dir, "go-client")
	if err := harness.Build(t.Context(), "the example", "scripts/go.sh", "build", "-C", "examples/go-client", "-o", program, "."); err != nil {
		t.Fatal(err)
	}
	e := newVault(t, nil)
	e.configure("prod", nil)
	app := e.login("application", e.examplePolicy("application"))
	for _, requests := range []int{1, 2} {
		cmd := e.vault.Command(t.Context(), program, "prod", "KJFK")
		cmd.Env = append(cmd.Env, "VAULT_TOKEN="+app.Token(), "SSL_CERT_FILE="+e.save(dir, "ca.pem", e.sim.CACert))
		e.contains(e.output(cmd), `"icao":"KJFK"`)
		assert.Equal(e, requests, e.sim.Requests())
		e.sim.RevokeTokens()
	}
	leases, err := e.vault.Logical().List("sys/leases/lookup/avinode")
	e.check(err)
	assert.Nil(e, leases)
}

func TestPrometheus_ScrapesAndAlerts(t *testing.T) {
	prometheus, promtool := tool(t, "prometheus"), tool(t, "promtool")
	e := newVault(t, nil)
	e.configure("prod", data{"secret_ttl": "2d"})
	lint := exec.Command(promtool, "check", "metrics")
	lint.Stdin = strings.NewReader(e.metrics())
	e.output(lint)

	dir, addr := e.examples("prometheus"), harness.FreeAddress()
	e.save(dir, "vault-token", e.login("prometheus", e.examplePolicy("prometheus")).Token())
	config := e.save(dir, "prometheus.yml", "global: {evaluation_interval: 1s}\n"+strings.NewReplacer(
		"https", "http", "30s", "1s", "127.0.0.1:8200", strings.TrimPrefix(e.vault.Address(), "http://")).Replace(e.file(dir+"/prometheus.yml")))
	e.spawn(exec.Command(prometheus, "--config.file="+config, "--storage.tsdb.path="+dir+"/data", "--web.listen-address="+addr))
	e.eventually(time.Minute, "an alert", func() bool {
		resp, err := http.Get("http://" + addr + "/api/v1/query?query=" + url.QueryEscape(`ALERTS{connection="prod",alertstate="firing"}`))
		if err != nil {
			return false
		}
		defer resp.Body.Close()
		body, _ := io.ReadAll(resp.Body)
		return strings.Contains(string(body), "AvinodeSecretExpiring")
	})
}

// examplePolicy is the text of a policy in examples/policies.
func (e *env) examplePolicy(name string) string {
	return e.file("../examples/policies/" + name + ".hcl")
}
