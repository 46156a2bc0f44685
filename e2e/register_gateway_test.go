package e2e

import (
	"flag"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

var (
	allGateways    = flag.Bool("all-gateways", false, "give register.sh each of a gateway's answers on each path, which is slow")
	registerScript = flag.String("register-script", "../scripts/register.sh", "the script to run behind a gateway")
)

const (
	htmlPage = "<html><body><h1>The gateway's page</h1></body></html>"
	textPage = "404 page not found\n" // Go's, which starts like a number in JSON
)

// checkInstallAndUpgrade expects each run that meets the fault to print the warning.
func (g *gateway) checkInstallAndUpgrade(request string, f fault, warning string) {
	proxy, tunnels := countingProxy(g.T)
	for i, step := range [][2]string{{harness.PluginName, version}, {nextPlugin, nextVersion}} {
		run := g.run(f, step[0], "PLUGIN_ENV=HTTPS_PROXY="+proxy)
		require.True(g, run.ok, "the script failed for %s:\n%s", step[1], run.printed)
		require.Equal(g, step[1], g.runningVersion(), "the running version")
		g.configure("a", data{"base_url": "avinode.invalid", "verify_connection": false})
		g.write("check/a", nil)
		require.Equal(g, int32(i+1), tunnels.Load(), "requests through the proxy of PLUGIN_ENV")
		// Vault 1 is known by its version, so its health is not read.
		if slices.Contains(run.requests, request) {
			assert.Contains(g, run.printed, warning)
		}
	}
}

func TestRegister_GoesOnIfAGatewayHidesWhatOnlyDescribesTheServer(t *testing.T) {
	t.Parallel()
	warnings := map[string]string{
		"leader":      "Cannot read sys/leader, so no standby is checked",
		"health":      "Cannot read sys/health",
		"seal-status": "Cannot read sys/seal-status",
		"ha-status":   "Cannot read sys/ha-status, so no standby is checked",
	}
	for name, tc := range map[string]struct {
		answer http.Handler
		always string // the path that gets it without -all-gateways
	}{
		"an HTML 404":          {avinodetest.Respond(404, htmlPage), "ha-status"},
		"a text 404":           {avinodetest.Respond(404, textPage), "leader"},
		"a JSON 502":           {vaultError(502, "bad gateway"), "health"},
		"an HTML 503":          {avinodetest.Respond(503, htmlPage), "seal-status"},
		"a namespace's 400":    {vaultError(400, "operation unavailable in namespaces"), "ha-status"},
		"a dropped connection": {avinodetest.Reset(), "leader"},
	} {
		for path, warning := range warnings {
			if path != tc.always && !*allGateways {
				continue
			}
			t.Run(name+" for "+path, func(t *testing.T) {
				t.Parallel()
				request := "GET sys/" + path
				newGateway(bareVault(t, onRaft)).checkInstallAndUpgrade(request, failing(request, tc.answer), warning)
			})
		}
	}
}

func TestRegister_GoesOnIfAGatewayReplacesEach404(t *testing.T) {
	t.Parallel()
	for name, page := range map[string]string{"with HTML": htmlPage, "with text": textPage} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g := newGateway(bareVault(t, nil))
			g.notFound = page
			g.checkInstallAndUpgrade(entryRead, noFault, "Cannot read sys/plugins/catalog/secret/avinode")
		})
	}
}

func TestRegister_WarnsOfARestartIfA404PageHidesWhyTheMountWasDown(t *testing.T) {
	e := newPod(t)
	e.restartPodWith("", nextPlugin)
	g := newGateway(e)
	g.notFound = htmlPage
	run := g.run(noFault, nextPlugin)
	assert.True(t, run.ok, run.printed)
	e.contains(run.printed, "Its writes may fail until you restart the active node", "is running avinode "+nextVersion)
}

func TestRegister_AnUpgradeNeedsNoAnswerFromTheOldVersion(t *testing.T) {
	t.Parallel()
	g := newGateway(bareVault(t, nil))
	g.register(true, filepath.Join(pluginDir, harness.PluginName))
	run := g.run(failing(helpRequest, avinodetest.Respond(502, htmlPage)).until(reloadRequest), nextPlugin)
	assert.True(t, run.ok, run.printed)
	g.contains(run.printed, "Its writes may fail", "is running avinode "+nextVersion)
}

func TestRegister_NamesEachStandbyThatFailsAndGoesOnToTheNext(t *testing.T) {
	t.Parallel()
	g := newGateway(bareVault(t, nil))
	g.register(true, filepath.Join(pluginDir, harness.PluginName))
	var broken []string
	for _, answer := range []http.Handler{vaultError(500, "failed to audit request"), vaultError(429, overQuota), avinodetest.Reset()} {
		standby := httptest.NewServer(answer)
		t.Cleanup(standby.Close)
		broken = append(broken, standby.URL)
	}
	healthy := newGateway(g.env)
	healthy.fault = noFault
	g.seemACluster(g.listen(), append(broken, healthy.url)...)

	run := g.run(noFault, nextPlugin)
	assert.True(t, run.ok, run.printed)
	for _, standby := range broken {
		assert.Contains(t, run.printed, "Left to do: "+standby+" ")
	}
	assert.Contains(t, run.printed, "failed to audit request")
	assert.NotContains(t, run.printed, healthy.url)
	assert.Contains(t, healthy.requests, helpRequest)
	assert.Equal(t, isOpenBao(), slices.Contains(healthy.requests, reloadRequest), "a reload of the healthy standby")
}

func TestRegister_StopsIfTheActiveNodeFailsBeforeAnyWrite(t *testing.T) {
	t.Parallel()
	g := newGateway(bareVault(t, nil))
	active := httptest.NewServer(vaultError(500, "failed to audit request"))
	t.Cleanup(active.Close)
	g.seemACluster(active.URL)

	run := g.run(noFault, harness.PluginName)
	assert.False(t, run.ok, run.printed)
	assert.Contains(t, run.printed, "failed to audit request")
	assert.NotContains(t, run.requests, entryWrite)
}
