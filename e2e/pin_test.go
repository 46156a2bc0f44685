package e2e

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
)

const pinPath = "sys/plugins/pins/secret/avinode"

func needPins(t *testing.T) {
	if isOpenBao() {
		t.Skip("NOT RUN: OpenBao has no pinned versions")
	}
}

// needFullVault keeps the slower tests out of make test, where a walkthrough covers pins.
func needFullVault(t *testing.T) {
	needPins(t)
	if embedded {
		t.Skip("NOT RUN: set VAULT_BIN to a vault")
	}
}

func (e *env) pin(version string) { e.sys(pinPath, data{"version": version}) }

func (e *env) storedVersion() string {
	mount, err := e.vault.Sys().GetMount(e.mount)
	e.check(err)
	return mount.PluginVersion
}

func TestRegister_FollowsAPinAndNeverMovesIt(t *testing.T) {
	needFullVault(t)
	t.Parallel()
	first, next := filepath.Join(pluginDir, harness.PluginName), filepath.Join(pluginDir, nextPlugin)
	for name, policy := range map[string]string{"installer": (&env{T: t}).examplePolicy("installer"), "blind": blindInstaller} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			e := bareVault(t, nil)
			token := e.as(policy + strings.ReplaceAll(policy, "mounts/avinode", "mounts/second"))
			moveThePin := "vault write " + pinPath + " version="
			e.register(true, first, token)
			e.configure("a", nil)
			e.token("a")
			e.pin(version)

			e.register(true, first, token)
			e.contains(e.register(false, next, token), moveThePin+nextVersion)
			e.contains(e.registerAt("second", false, next, token), moveThePin+nextVersion)
			assert.Equal(t, version, e.must(e.vault.Logical().Read(pinPath)).Data["version"], "the pin")
			assert.Equal(t, 1, e.number(e.read("status/a"), "reads"), "reads, which a reload would reset")
			assert.NotContains(t, e.must(e.vault.Logical().Read("sys/mounts")).Data, "second/")

			e.pin(nextVersion) // Vault refuses this unless the script has registered it.
			e.contains(e.register(false, first, token), moveThePin+version)
			e.contains(e.register(true, next, token), "If you delete the pin")
			assert.Equal(t, nextVersion, e.runningVersion(), "after the upgrade")

			e.contains(e.registerAt("second", true, next, token), "second/ is running avinode "+nextVersion)
			second, err := e.vault.Sys().GetMount("second")
			e.check(err)
			assert.True(t, second.SealWrap, "seal wrapping")

			e.pin(version)
			proxy, tunnels := countingProxy(t)
			e.register(true, first, token)
			assert.Equal(t, version, e.runningVersion(), "after going back")
			e.register(true, first, token, "PLUGIN_ENV=HTTPS_PROXY="+proxy)
			e.configure("remote", data{"base_url": "avinode.invalid", "verify_connection": false})
			e.write("check/remote", nil)
			assert.EqualValues(t, 1, tunnels.Load(), "requests through the proxy")
		})
	}
}

func TestRegister_NamesNoStandbyAfterAnUpgradeUnderAPin(t *testing.T) {
	needFullVault(t)
	t.Parallel()
	leader := bareVault(t, onRaft)
	next := filepath.Join(pluginDir, nextPlugin)
	leader.register(true, filepath.Join(pluginDir, harness.PluginName))
	leader.pin(version)
	standbys := leader.growCluster()
	leader.register(false, next)
	leader.pin(nextVersion)
	assert.NotContains(t, leader.register(true, next), "Left to do")

	leader.must(leader.vault.Logical().Delete(pinPath))
	leader.register(true, next)
	assert.Equal(t, nextVersion, leader.failOverTo(standbys).runningVersion(), "on the next active node")
}

func TestRegister_ARunThatChangesNothingNeedsOnlyReads(t *testing.T) {
	t.Parallel()
	e := bareVault(t, nil)
	file := filepath.Join(pluginDir, harness.PluginName)
	e.register(true, file)
	e.register(true, file, e.as(`path "sys/*" { capabilities = ["read", "sudo"] }`))
}

const readsAllButPins = `
path "sys/*" { capabilities = ["read", "sudo"] }
path "sys/plugins/pins/*" { capabilities = ["deny"] }`

func TestRegister_WarnsIfItMayNotRecordAPinnedVersionThatRuns(t *testing.T) {
	needPins(t)
	t.Parallel()
	e := bareVault(t, nil)
	first, next := filepath.Join(pluginDir, harness.PluginName), filepath.Join(pluginDir, nextPlugin)
	e.register(true, next)
	e.register(true, first)
	mayNotTune := e.as(`
path "sys/*" { capabilities = ["read", "sudo"] }
path "sys/plugins/reload/backend" { capabilities = ["update"] }`)
	e.contains(e.register(false, next, mayNotTune), "permission denied")

	e.pin(nextVersion)
	e.sys("sys/plugins/reload/backend", data{"mounts": "avinode"})
	for _, token := range []string{mayNotTune, e.as(`path "sys/*" { capabilities = ["read"] }`), e.as(readsAllButPins)} {
		e.contains(e.register(true, next, token), "may not tune it", "is running avinode "+nextVersion)
	}
	assert.Equal(t, version, e.storedVersion())

	e.pin(version)
	e.contains(e.register(false, next, mayNotTune), "permission denied", nextVersion+" is not pinned")
	e.must(e.vault.Logical().Delete(pinPath))
	e.contains(e.register(false, next, mayNotTune), "permission denied", nextVersion+" is not pinned")
}

func TestRegister_FailsIfItMayNotRecordAVersionThatCannotBePinned(t *testing.T) {
	t.Parallel()
	e := bareVault(t, nil)
	first := filepath.Join(pluginDir, harness.PluginName)
	e.register(true, filepath.Join(pluginDir, nextPlugin))
	e.register(true, first)
	e.sys("sys/mounts/avinode/tune", data{"plugin_version": nextVersion})

	vars := []string{e.as(readsAllButPins)}
	if !isOpenBao() {
		vars = append(vars, e.reportingVersion("1.15.6", true)...)
	}
	e.contains(e.register(false, first, vars...), "permission denied", version+" is not pinned")
	e.contains(e.register(false, first, e.as(`path "sys/*" { capabilities = ["read", "sudo"] }`)), version+" is not pinned")
}
