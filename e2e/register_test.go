package e2e

import (
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
)

import goversion "github.com/hashicorp/go-version"

// register runs the script, which must exit as ok says, and returns all it prints.
func (e *env) register(ok bool, file string, vars ...string) string {
	e.Helper()
	cmd := e.vault.Command(e.Context(), "../scripts/register.sh", file)
	cmd.Env = append(cmd.Env, vars...)
	out, err := cmd.CombinedOutput()
	if (err == nil) != ok {
		e.Fatalf("register.sh %s: %v\n%s", file, err, out)
	}
	return string(out)
}

func (e *env) runningVersion() string {
	mount, err := e.vault.Sys().GetMount(e.mount)
	e.check(err)
	return mount.RunningVersion
}

func TestRegisterKeepsOrNamesThePluginsEnvironment(t *testing.T) {
	t.Parallel()
	e := bareVault(t, nil)
	var tunnels atomic.Int32
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		tunnels.Add(1)
		w.WriteHeader(http.StatusProxyAuthRequired)
	}))
	defer proxy.Close()
	first, second := filepath.Join(pluginDir, harness.PluginName), filepath.Join(pluginDir, nextPlugin)
	withProxy := `PLUGIN_ENV=HTTPS_PROXY=` + proxy.URL + ` NO_PROXY=a.test,*.b.test ODD="\`

	e.register(true, first, withProxy)
	e.configure("a", data{"base_url": "avinode.invalid", "verify_connection": false})
	for i, step := range []struct {
		file string
		vars []string
	}{{first, nil}, {second, []string{withProxy}}} {
		e.equal("a needless warning", strings.Contains(e.register(true, step.file, step.vars...), "not carried over"), false)
		e.sys("sys/plugins/reload/backend", data{"mounts": "avinode/"})
		e.write("check/a", nil)
		e.equal("tunnels", tunnels.Load(), i+1)
	}

	_, err := e.vault.Logical().DeleteWithData("sys/plugins/catalog/secret/avinode", map[string][]string{"version": {version}})
	e.check(err)
	e.contains(e.register(true, first), "not carried over", "PLUGIN_ENV")
}

func TestAnUpgradeThroughAStandbyReachesOrNamesEveryNode(t *testing.T) {
	t.Parallel()
	leader := bareVault(t, onRaft)
	leader.register(true, filepath.Join(pluginDir, harness.PluginName))
	leader.configure("a", nil)
	token, standbys := leader.token("a"), leader.growCluster()
	out := standbys[0].register(true, filepath.Join(pluginDir, nextPlugin))
	leader.equal("the active node's version", leader.runningVersion(), nextVersion)
	for _, e := range standbys {
		e.equal("token before any restart", e.token("a"), token)
		behind := e.runningVersion() != nextVersion
		e.equal("named in: "+out, strings.Contains(out, "Left to do: "+e.vault.Address()), behind)
		if behind {
			e.vault.Stop()
			e.check(e.vault.Restart(t.Context()))
		}
		e.equal("running version", e.runningVersion(), nextVersion)
		e.equal("token", e.token("a"), token)
	}
}

func TestDevelopmentVersionsSortInCommitOrder(t *testing.T) {
	e, dir := &env{T: t}, t.TempDir()
	e.check(os.CopyFS(dir+"/scripts", os.DirFS("../scripts")))
	git := func(args ...string) {
		e.output(exec.Command("git", append([]string{"-C", dir, "-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgSign=false"}, args...)...))
	}
	last := goversion.Must(goversion.NewSemver("v0.1.0-dev.gfffffff"))
	rises := func() {
		next, err := goversion.NewSemver(e.output(exec.Command("sh", dir+"/scripts/version.sh")))
		if e.check(err); !next.GreaterThan(last) {
			t.Errorf("%s came after %s", next, last)
		}
		last = next
	}
	git("init")
	for _, tag := range []string{"v0.1.0-rc.1", "v0.1.0", "v0.1.1-alpha.1", "v0.1.1"} {
		for range 11 {
			git("commit", "--allow-empty", "-m", "change")
			rises()
		}
		git("tag", tag)
		rises()
		e.equal("version", last.Original(), tag)
	}
}
