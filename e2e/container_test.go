package e2e

import (
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
)

// These tests hold the manual's advice on containers to what the server does.

// newPod runs the test in parallel, on a server with a plugin directory of its own.
func newPod(t *testing.T) *env {
	t.Parallel()
	plugins := t.TempDir()
	e := bareVault(t, func(o *harness.Options) {
		o.Raft = true
		o.PluginDir = plugins
	})
	e.output(exec.Command("cp", filepath.Join(pluginDir, harness.PluginName), plugins))
	e.register(true, filepath.Join(plugins, harness.PluginName))
	e.configure("a", nil)
	return e
}

func TestContainer_AnUpgradeNeedsBothFilesInTheImage(t *testing.T) {
	e := newPod(t)
	token := e.token("a")

	e.restartPodWith("", nextPlugin)
	resp, _ := e.vault.Logical().ReadRaw("avinode/creds/a")
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	e.check(err)
	assert.Equal(t, http.StatusNotFound, resp.StatusCode)
	assert.Contains(t, string(body), "route entry found, but backend is nil")

	e.checkTheScriptBringsBackOnlyReads(token)

	e.restartPodWith("", harness.PluginName, nextPlugin)
	e.write("config/a", data{"description": "after the restart"})
	assert.Equal(t, token, e.token("a"), "with both files")
	e.register(true, filepath.Join(e.vault.PluginDir(), nextPlugin))
	assert.Equal(t, nextVersion, e.runningVersion())
	assert.Equal(t, token, e.token("a"), "after the upgrade")
}

// checkTheScriptBringsBackOnlyReads puts the file back on a node that started without it.
func (e *env) checkTheScriptBringsBackOnlyReads(token string) {
	e.output(exec.Command("cp", filepath.Join(pluginDir, harness.PluginName), e.vault.PluginDir()))
	printed := e.register(false, filepath.Join(e.vault.PluginDir(), harness.PluginName), e.as(e.examplePolicy("installer")))
	assert.Contains(e, printed, "restart the active node")
	assert.NotContains(e, printed, "is running")
	assert.Equal(e, token, e.token("a"), "after the script's reload")
	for path, body := range map[string]data{"config/a": {"description": "new"}, "webhooks/w": {"url": "https://hook.invalid"}} {
		_, err := e.tryWrite(path, body)
		e.contains(err, "cannot write to storage during setup", "restart the node")
	}
}

func TestContainer_AnUpgradeOfAMountThatIsDownSaysToRestart(t *testing.T) {
	e := newPod(t)

	e.restartPodWith("", nextPlugin)
	assert.Contains(t, e.register(false, filepath.Join(e.vault.PluginDir(), nextPlugin)), "restart the active node")
	assert.Equal(t, nextVersion, e.runningVersion())
	e.accepted(e.token("a"))
}

func TestContainer_ThePluginNeedsAWritableTemporaryDirectory(t *testing.T) {
	t.Parallel()
	missing := filepath.Join(pluginDir, "tmp") // A socket's path must be short.
	e := bareVault(t, func(o *harness.Options) { o.Env = append(o.Env, "TMPDIR="+missing) })
	file := filepath.Join(pluginDir, harness.PluginName)
	assert.Contains(t, e.register(false, file), "Unrecognized remote plugin message")

	e.check(os.Mkdir(missing, 0o700))
	e.register(true, file)
	e.configure("a", nil)
	e.accepted(e.token("a"))
}
