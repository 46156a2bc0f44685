package e2e

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

const (
	helpRequest   = "GET avinode"
	reloadRequest = "PUT sys/plugins/reload/backend"
	entryRead     = "GET sys/plugins/catalog/secret/avinode"
	entryWrite    = "PUT sys/plugins/catalog/secret/avinode"
	overQuota     = "rate limit quota exceeded"
)

func vaultError(status int, message string) http.Handler {
	return avinodetest.Respond(status, fmt.Sprintf(`{"errors":[%q]}`, message))
}

// fault is given a run's requests so far, and answers the last in Vault's place, or is nil.
type fault func(requests []string) http.Handler

func noFault([]string) http.Handler { return nil }

// gateway stands between the script and Vault.
type gateway struct {
	*env
	url      string
	answers  map[string]http.Handler // given in Vault's place in every run
	notFound string                  // a page that replaces the body of each 404, as with nginx's error_page

	mu       sync.Mutex
	fault    fault
	requests []string
}

func newGateway(e *env) *gateway {
	g := &gateway{env: e}
	g.url = g.listen()
	return g
}

// listen gives the gateway one more address.
func (g *gateway) listen() string {
	target, err := url.Parse(g.vault.Address())
	g.check(err)
	vault := httputil.NewSingleHostReverseProxy(target)
	vault.ModifyResponse = func(resp *http.Response) error {
		if g.notFound == "" || resp.StatusCode != http.StatusNotFound {
			return nil
		}
		defer resp.Body.Close()
		resp.Body = io.NopCloser(strings.NewReader(g.notFound))
		resp.Header = http.Header{}
		return nil
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		handler := g.handlerFor(r.Method + " " + strings.Trim(strings.TrimPrefix(r.URL.Path, "/v1"), "/"))
		if handler == nil {
			handler = vault
		}
		handler.ServeHTTP(w, r)
	}))
	g.Cleanup(server.Close)
	return server.URL
}

func (g *gateway) handlerFor(request string) http.Handler {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.requests = append(g.requests, request)
	if handler := g.fault(g.requests); handler != nil {
		return handler
	}
	return g.answers[request]
}

// seemACluster has the server say that it is a standby, in a cluster of these nodes.
func (g *gateway) seemACluster(active string, standbys ...string) {
	var nodes []string
	for _, address := range append(standbys, active) {
		nodes = append(nodes, fmt.Sprintf(`{"api_address":%q,"hostname":"a"}`, address))
	}
	g.answers = map[string]http.Handler{
		"GET sys/leader":    avinodetest.Respond(200, fmt.Sprintf(`{"ha_enabled":true,"is_self":false,"leader_address":%q}`, active)),
		"GET sys/ha-status": avinodetest.Respond(200, `{"data":{"nodes":[`+strings.Join(nodes, ",")+`]}}`),
	}
}

// scriptRun is what came of one run of the script.
type scriptRun struct {
	ok       bool
	printed  string
	requests []string
}

func (g *gateway) run(f fault, file string, vars ...string) scriptRun {
	g.mu.Lock()
	g.fault = f
	g.requests = nil
	g.mu.Unlock()

	cmd := g.vault.Command(g.Context(), *registerScript, filepath.Join(pluginDir, file))
	cmd.Env = slices.Concat(cmd.Env, vars, []string{"VAULT_ADDR=" + g.url})
	printed, err := cmd.CombinedOutput()

	g.mu.Lock()
	defer g.mu.Unlock()
	return scriptRun{ok: err == nil, printed: string(printed), requests: g.requests}
}

// failing answers every such request with handler.
func failing(request string, handler http.Handler) fault {
	return func(requests []string) http.Handler {
		if requests[len(requests)-1] != request {
			return nil
		}
		return handler
	}
}

// until lifts a fault once the run has made the given request.
func (f fault) until(request string) fault {
	return func(requests []string) http.Handler {
		if slices.Contains(requests[:len(requests)-1], request) {
			return nil
		}
		return f(requests)
	}
}

// replayingCLI records what each call of the CLI prints. The calls before number
// FIRST_REAL only repeat their records, since the real CLI is slow to start.
const replayingCLI = `#!/bin/sh
read -r n <"$RECORDS/count"
n=$((n + 1))
echo "$n" >"$RECORDS/count"
if [ "$n" -ge "$FIRST_REAL" ]; then
  "$REAL_BIN" "$@" >"$RECORDS/$n.out" 2>"$RECORDS/$n.err"
  echo $? >"$RECORDS/$n.status"
fi
cat "$RECORDS/$n.out"
cat "$RECORDS/$n.err" >&2
read -r status <"$RECORDS/$n.status"
exit "$status"`

// checkA429StopsEachRequest runs the script, and then repeats that run with a 429 for
// each of its requests in turn.
func (g *gateway) checkA429StopsEachRequest(file, version string) {
	const diagnosis = "does not answer|is not running|Cannot read|cannot be reached|Left to do|To go back"
	records := g.TempDir()
	cli := g.save(records, "cli", replayingCLI)
	g.check(os.Chmod(cli, 0o700))
	runFrom := func(n int, f fault) scriptRun {
		g.save(records, "count", "0\n")
		return g.run(f, file, "VAULT_BIN="+cli, "REAL_BIN="+binary, "RECORDS="+records, fmt.Sprint("FIRST_REAL=", n))
	}

	whole := runFrom(1, noFault)
	require.True(g, whole.ok, whole.printed)
	require.Contains(g, whole.printed, "is running avinode "+version)
	require.NotRegexp(g, diagnosis, whole.printed)
	require.Equal(g, fmt.Sprintln(len(whole.requests)), g.file(records+"/count"), "calls, each of which makes one request")

	// The last comes first, because a real call replaces its record.
	for i, request := range slices.Backward(whole.requests) {
		run := runFrom(i+1, failing(request, vaultError(429, overQuota)))
		after := fmt.Sprintf("after a 429 to request %d, %s:\n%s", i+1, request, run.printed)
		assert.Equal(g, []string{request}, run.requests, "requests "+after)
		assert.False(g, run.ok, "success "+after)
		assert.Contains(g, run.printed, overQuota, after)
		assert.NotRegexp(g, diagnosis, run.printed, after)
	}
}

func TestRegister_A429OfTheActiveNodeStopsTheRunThere(t *testing.T) {
	t.Parallel()
	e := bareVault(t, nil)
	for _, step := range []struct {
		name, file, version string
		throughAStandby     bool
	}{
		{name: "an install", file: harness.PluginName, version: version},
		{name: "a second run", file: harness.PluginName, version: version},
		{name: "an upgrade through a standby", file: nextPlugin, version: nextVersion, throughAStandby: true},
	} {
		t.Run(step.name, func(t *testing.T) {
			g := newGateway(&env{T: t, vault: e.vault})
			if step.throughAStandby {
				g.seemACluster(g.listen())
			}
			g.checkA429StopsEachRequest(step.file, step.version)
		})
	}
}

func TestRegister_TellsOtherFailuresApart(t *testing.T) {
	t.Parallel()
	e := bareVault(t, nil)
	e.register(true, filepath.Join(pluginDir, harness.PluginName))
	g := newGateway(e)
	internalError := vaultError(500, "internal error")
	page := func(status int) http.Handler { return avinodetest.Respond(status, "<html>the gateway's page</html>") }
	for name, tc := range map[string]struct {
		fault       fault
		ok, reloads bool
		printed     string
	}{
		"a 500 for the entry":        {fault: failing(entryRead, internalError), printed: "internal error"},
		"a 502 that is like a page":  {fault: failing(entryRead, vaultError(502, "invalid character in response")), printed: "Code: 502"},
		"a lost read of the entry":   {fault: failing(entryRead, avinodetest.Reset()), printed: "EOF"},
		"a 502 for the mount":        {fault: failing(helpRequest, page(502)), printed: "the gateway's page"},
		"a token that has expired":   {fault: failing(helpRequest, vaultError(403, "permission denied")), printed: "permission denied"},
		"one 500 for the mount":      {fault: failing(helpRequest, internalError).until(helpRequest), ok: true, printed: "is running"},
		"a plugin that cannot start": {fault: failing(helpRequest, vaultError(500, "checksums did not match")).until(reloadRequest), ok: true, reloads: true, printed: "is running"},
		"a 503 for sys/mounts":       {fault: failing("GET sys/mounts/avinode", page(503)), printed: "the gateway's page"},
		"a 404 page for the mount":   {fault: failing(helpRequest, page(404)).until(reloadRequest), ok: true, reloads: true, printed: "Its writes may fail until"},
		"a gateway's own health":     {fault: failing("GET sys/health", avinodetest.Respond(200, "OK")), ok: true, printed: "is running"},
		"a health that it refuses":   {fault: failing("GET sys/health", page(405)), ok: true, printed: "is running"},
		"a catalog that OpenBao 2.6.3 keeps from a namespace": {
			fault: failing(entryRead, vaultError(400, "operation only available in root namespace")), ok: true, printed: "Cannot read",
		},
	} {
		t.Run(name, func(t *testing.T) {
			run := g.run(tc.fault, harness.PluginName)
			assert.Equal(t, tc.ok, run.ok, run.printed)
			assert.Contains(t, run.printed, tc.printed)
			assert.Equal(t, tc.reloads, slices.Contains(run.requests, reloadRequest), "a reload")
			assert.NotContains(t, run.requests, entryWrite)
		})
	}
}

// A node's listener can refuse each request that has not come through the load balancer.
func TestRegister_TakesANodeThatRefusesItsRequestsAsOutOfReach(t *testing.T) {
	t.Parallel()
	g := newGateway(bareVault(t, nil))
	active := httptest.NewServer(vaultError(400, "missing x-forwarded-for header and configured to reject when not present"))
	t.Cleanup(active.Close)
	standby := httptest.NewServer(vaultError(404, "unsupported path"))
	t.Cleanup(standby.Close)
	g.seemACluster(active.URL, standby.URL)

	run := g.run(noFault, harness.PluginName)
	assert.True(t, run.ok, run.printed)
	g.contains(run.printed, active.URL+", cannot be reached", "Left to do: "+standby.URL, "is running")
}

func TestRegister_A429DoesNotEraseTheEnvironmentOfAnUnreadableEntry(t *testing.T) {
	t.Parallel()
	g := newGateway(bareVault(t, nil))
	g.registerAt("first", true, filepath.Join(pluginDir, harness.PluginName), "PLUGIN_ENV=A=b")
	run := g.run(failing("PUT sys/mounts/avinode", vaultError(429, overQuota)), harness.PluginName, g.as(blindInstaller))
	assert.False(t, run.ok, run.printed)
	assert.Contains(t, run.printed, overQuota)
	assert.NotContains(t, run.requests, entryWrite)
}

func TestRegister_SaysToRestartEvenIfItIsStoppedAfterTheReload(t *testing.T) {
	t.Parallel()
	g := newGateway(bareVault(t, nil))
	g.register(true, filepath.Join(pluginDir, harness.PluginName))
	run := g.run(func(requests []string) http.Handler {
		if slices.Contains(requests[:len(requests)-1], reloadRequest) {
			return vaultError(429, overQuota)
		}
		return failing(helpRequest, vaultError(404, "route entry found, but backend is nil."))(requests)
	}, harness.PluginName)
	assert.False(t, run.ok, run.printed)
	g.contains(run.printed, overQuota, "restart the active node")
}
