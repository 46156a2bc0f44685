package e2e

import (
	"bytes"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

var isOpenBao = sync.OnceValue(func() bool {
	out, _ := exec.Command(binary, "version").Output()
	return bytes.HasPrefix(out, []byte("OpenBao"))
})

func needOpenBao(t *testing.T) {
	if !isOpenBao() {
		t.Skip("NOT RUN: set VAULT_BIN to a bao")
	}
}

// An OpenBao standby runs the plugin itself, so it can be down while the active node serves.
func TestRegister_AStandbyThatStartedWithoutTheFileIsNamed(t *testing.T) {
	needOpenBao(t)
	t.Parallel()
	leader := bareVault(t, onRaft)
	file := filepath.Join(pluginDir, harness.PluginName)
	leader.register(true, file)
	standbys := leader.growCluster(func(o *harness.Options) { o.PluginDir = t.TempDir() })
	standbys[0].restartPodWith("", harness.PluginName)
	standbys[1].restartPodWith("")
	leader.eventually(time.Minute, "the server to list both", func() bool {
		status, err := leader.vault.Sys().HAStatus()
		return err == nil && len(status.Nodes) == 3
	})

	out := leader.register(true, file)
	assert.NotContains(t, out, standbys[0].vault.Address())
	assert.Contains(t, out, "Left to do: "+standbys[1].vault.Address())
}

func TestNamespaces_TheirOwnAdminInstallsAndUpgrades(t *testing.T) {
	needOpenBao(t)
	t.Parallel()
	e := bareVault(t, onRaft)
	e.sys("sys/namespaces/eu", nil)
	e.sys("eu/sys/policies/acl/admin", data{"policy": `path "*" { capabilities = ["create", "read", "update", "delete", "list", "sudo"] }`})
	admin := e.sys("eu/auth/token/create-orphan", data{"policies": "admin"}).Auth.ClientToken
	for _, step := range [][2]string{{harness.PluginName, version}, {nextPlugin, nextVersion}} {
		e.contains(e.register(true, filepath.Join(pluginDir, step[0]), "VAULT_NAMESPACE=eu", "VAULT_TOKEN="+admin), "is running avinode "+step[1])
	}
	e.mount = "eu/avinode"
	e.configure("a", nil)
	e.accepted(e.token("a"))
}

// The policy stands for OpenBao 2.6.3, which keeps the catalog from every such token.
func TestNamespaces_AnAdminWithoutTheCatalogIsToldWhoCanRegister(t *testing.T) {
	needOpenBao(t)
	t.Parallel()
	e := bareVault(t, nil)
	e.sys("sys/namespaces/eu", nil)
	e.sys("eu/sys/policies/acl/admin", data{"policy": `
path "*" { capabilities = ["create", "read", "update", "delete", "list", "sudo"] }
path "sys/plugins/catalog*" { capabilities = ["deny"] }`})
	admin := "VAULT_TOKEN=" + e.sys("eu/auth/token/create-orphan", data{"policies": "admin"}).Auth.ClientToken
	for _, step := range [][2]string{{harness.PluginName, version}, {nextPlugin, nextVersion}} {
		file := filepath.Join(pluginDir, step[0])
		e.contains(e.register(false, file, "VAULT_NAMESPACE=eu", admin), "someone with a token of the root namespace")
		e.registerAt("first", true, file, "VAULT_NAMESPACE=eu")
		e.contains(e.register(true, file, "VAULT_NAMESPACE=eu", admin), "is running avinode "+step[1])
	}
	e.mount = "eu/avinode"
	e.configure("a", nil)
	e.accepted(e.token("a"))
}

func TestNamespaces_ARemindersCommandWorks(t *testing.T) {
	needOpenBao(t)
	t.Parallel()
	e := bareVault(t, nil)
	e.sys("sys/namespaces/eu", nil)
	e.register(true, filepath.Join(pluginDir, harness.PluginName), "VAULT_NAMESPACE=eu")
	e.mount = "eu/avinode"
	for _, namespace := range []string{"", "eu"} {
		e.configure("in"+namespace, data{"secret_ttl": "5d"})
		e.sim.AddClient(avinodetest.Client{ID: client.ID, Secret: otherSecret, Method: client.Method})
		command := strings.NewReplacer("vault ", `"$VAULT_BIN" `, "@new-secret.txt", otherSecret, "YYYY-MM-DD", "2127-03-25").Replace(e.reminderCommand("in" + namespace))
		cmd := e.vault.Command(t.Context(), "sh", "-c", command)
		cmd.Env = append(cmd.Env, "VAULT_NAMESPACE="+namespace)
		e.contains(e.output(cmd), "2127-03-25")
	}
}
