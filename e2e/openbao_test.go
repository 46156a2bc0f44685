package e2e

import (
	"bytes"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

func needOpenBao(t *testing.T) {
	if out, _ := exec.Command(binary, "version").Output(); !bytes.HasPrefix(out, []byte("OpenBao")) {
		t.Skip("NOT RUN: set VAULT_BIN to a bao")
	}
}

// It compiles, so it runs alone.
func TestOpenBaoInstallsFromTheImageAndRegisterLeavesThatAlone(t *testing.T) {
	needOpenBao(t)
	tool(t, "zip")
	e, dist, plugins := &env{T: t}, t.TempDir(), t.TempDir()
	e.output(makeCommand("dist", "VERSION=v1.0.0", "DIST_DIR="+dist, "PLATFORMS="+runtime.GOOS+"/"+runtime.GOARCH))
	oci, addr, release := filepath.Join(dist, "oci"), harness.FreeAddress(), filepath.Join(dist, harness.PluginName+"_v1.0.0_")
	e.check(harness.Build(t.Context(), "the image tool", "go", "build", "-C", "tools/oci", "-o", oci, "."))
	e.spawn(exec.Command(oci, "serve", addr))
	e.check(harness.Await(t.Context(), 10*time.Second, func() error { return exec.Command(oci, "push", release+"oci.tar", addr+"/avinode:v1.0.0").Run() }))

	config := strings.NewReplacer(
		"REGISTRY/"+harness.PluginName, addr+"/avinode", "SHA256", e.file(release + runtime.GOOS + "_" + runtime.GOARCH + ".sha256")[:64],
	).Replace(e.file("../examples/openbao/plugin.hcl"))
	e = bareVault(t, func(o *harness.Options) { o.Raft, o.PluginDir, o.HCL = true, plugins, config })
	pulled := filepath.Join(plugins, "secret-avinode-v1.0.0")
	e.register(true, pulled)
	e.configure("a", nil)
	token := e.token("a")
	e.accepted(token)

	// Neither another file of that version, nor a version that is not declared yet, may be written.
	other := e.save(plugins, nextPlugin, e.file(filepath.Join(pluginDir, nextPlugin)))
	e.contains(e.register(false, other, "PLUGIN_VERSION=v1.0.0"), "another SHA-256")
	e.contains(e.register(false, other, "PLUGIN_VERSION=v1.1.0"), "Declare v1.1.0 there too")
	e.contains(e.register(false, pulled, "PLUGIN_ENV=A=b"), "Set its env there")
	e.register(true, pulled)
	e.vault.Stop()
	e.check(e.vault.Restart(t.Context()))
	e.equal("token after a restart", e.token("a"), token)
}

func TestAMountThatMovesBetweenNamespacesKeepsWritesOnceReloaded(t *testing.T) {
	needOpenBao(t)
	e := newVault(t, nil)
	e.configure("a", nil)
	e.sys("sys/namespaces/eu", nil)
	e.sys("sys/remount", data{"from": "avinode", "to": "eu/avinode"})
	e.mount = "eu/avinode"
	e.eventually(20*time.Second, "the move", func() bool { s, _ := e.tryRead("config/a"); return s != nil })
	reload := func() {
		e.output(e.vault.Command(t.Context(), binary, "plugin", "reload", "-namespace=eu", "-mounts=avinode"))
	}
	reload()
	e.write("config/a", data{"description": "moved"})
	reload()
	e.equal("description", e.read("config/a").Data["description"], "moved")
}

func TestARemindersCommandWorksInANamespace(t *testing.T) {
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
