package e2e

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	goversion "github.com/hashicorp/go-version"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
)

// register runs the script, which must exit as ok says, and returns all it prints.
func (e *env) register(ok bool, file string, vars ...string) string {
	e.Helper()
	return e.registerAt("avinode", ok, file, vars...)
}

func (e *env) registerAt(mount string, ok bool, file string, vars ...string) string {
	e.Helper()
	ctx, cancel := context.WithTimeout(e.Context(), 5*time.Minute)
	defer cancel()
	cmd := e.vault.Command(ctx, "../scripts/register.sh", file, mount)
	cmd.WaitDelay = time.Second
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

// countingProxy returns the URL of a proxy that counts and denies each tunnel.
func countingProxy(t *testing.T) (string, *atomic.Int32) {
	var tunnels atomic.Int32
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		tunnels.Add(1)
		w.WriteHeader(http.StatusProxyAuthRequired)
	}))
	t.Cleanup(proxy.Close)
	return proxy.URL, &tunnels
}

func TestRegister_KeepsOrNamesThePluginsEnvironment(t *testing.T) {
	t.Parallel()
	e := bareVault(t, nil)
	proxy, tunnels := countingProxy(t)
	first, second := filepath.Join(pluginDir, harness.PluginName), filepath.Join(pluginDir, nextPlugin)
	withProxy := `PLUGIN_ENV=HTTPS_PROXY=` + proxy + ` NO_PROXY=a.test,*.b.test ODD="\`

	e.register(true, first, withProxy)
	e.configure("a", data{"base_url": "avinode.invalid", "verify_connection": false})
	for i, step := range []struct {
		file string
		vars []string
	}{{first, nil}, {second, []string{withProxy}}} {
		assert.NotContains(e, e.register(true, step.file, step.vars...), "not carried over", "a needless warning")
		e.sys("sys/plugins/reload/backend", data{"mounts": "avinode/"})
		e.write("check/a", nil)
		assert.Equal(e, int32(i+1), tunnels.Load())
	}

	e.register(true, second, "PLUGIN_ENV=")
	e.write("check/a", nil)
	assert.Equal(e, int32(2), tunnels.Load(), "tunnels once the proxy is removed")

	_, err := e.vault.Logical().DeleteWithData("sys/plugins/catalog/secret/avinode", map[string][]string{"version": {version}})
	e.check(err)
	e.contains(e.register(true, first), "not carried over", "PLUGIN_ENV")
}

// Vault's CLI does so on a terminal, if VAULT_ADDR is not set.
func TestScripts_TakeNoWarningOfTheCLIForAValue(t *testing.T) {
	tool(t, "jq")
	t.Parallel()
	e := bareVault(t, onRaft)
	auditLog := e.audit()
	cli := e.save(t.TempDir(), "cli", "#!/bin/sh\necho 'WARNING! VAULT_ADDR and -address unset.' >&2\nexec '"+binary+`' "$@"`)
	e.check(os.Chmod(cli, 0o700))
	warns := "VAULT_BIN=" + cli

	for _, step := range [][2]string{{harness.PluginName, version}, {nextPlugin, nextVersion}} {
		file := filepath.Join(pluginDir, step[0])
		e.register(true, file, warns)
		assert.Equal(t, step[1], e.runningVersion())
		e.configure("prod", nil)
		e.token("prod")
		e.register(true, file, warns)
		assert.Equal(t, 1, e.number(e.read("status/prod"), "reads"), "reads, which a needless reload would reset")
	}

	e.sys("sys/wrapping/unwrap", data{"token": e.wrap(e.vault.Client, "avinode/creds/prod", nil)})
	who := e.vault.Command(t.Context(), "../scripts/who-had-token.sh", tokenID(e.token("prod")), auditLog)
	who.Env = append(who.Env, warns, "AUDIT_DEVICE=file")
	e.contains(e.output(who), "sys/wrapping/unwrap")
}

func TestRegister_NamesAFileThatDoesNotExist(t *testing.T) {
	t.Parallel()
	e := &env{T: t, vault: shared}
	missing := filepath.Join(t.TempDir(), "plugin")
	e.contains(e.register(false, missing), "There is no file "+missing)
}

func TestRegister_SaysThatAFileIsNotExecutable(t *testing.T) {
	e := newPod(t)
	content := e.file(filepath.Join(pluginDir, nextPlugin))
	file := e.save(e.vault.PluginDir(), nextPlugin, content)
	printed := e.register(false, file)
	assert.Contains(t, printed, file+" is not executable")
	assert.NotContains(t, printed, "PLUGIN_VERSION")
	assert.Equal(t, version, e.storedVersion())

	e.check(os.Chmod(file, 0o700))
	mereCopy := e.save(t.TempDir(), nextPlugin, content)
	e.contains(e.register(true, mereCopy, "PLUGIN_VERSION="+nextVersion), "is not executable")
	assert.Equal(t, nextVersion, e.runningVersion())
}

func TestRegister_GoingBackAfterAFailedReloadNeedsNoRestart(t *testing.T) {
	e := newPod(t)
	token := e.token("a")
	installer := e.as(e.examplePolicy("installer"))
	e.output(exec.Command("cp", filepath.Join(pluginDir, nextPlugin), e.vault.PluginDir()))
	notTheServers := e.save(t.TempDir(), nextPlugin, "other bytes")
	e.contains(e.register(false, notTheServers, installer, "PLUGIN_VERSION="+nextVersion), "The reload failed")

	printed := e.register(true, filepath.Join(e.vault.PluginDir(), harness.PluginName), installer)
	assert.NotContains(t, printed, "restart")
	assert.Equal(t, token, e.token("a"))
	e.write("config/a", data{"description": "with no restart"})
}

// as is the variable that has the script run under a policy.
func (e *env) as(policy string) string {
	return "VAULT_TOKEN=" + e.login(strings.ToLower(rand.Text()), policy).Token()
}

// blindInstaller may write the catalog entry, and read nothing of the catalog.
const blindInstaller = `
path "sys/plugins/catalog/secret/avinode" { capabilities = ["update", "sudo"] }
path "sys/mounts/avinode" { capabilities = ["read", "update"] }
path "sys/mounts/avinode/tune" { capabilities = ["update"] }
path "sys/plugins/reload/backend" { capabilities = ["update"] }`

func TestRegister_WorksWithATokenThatCannotReadTheCatalog(t *testing.T) {
	t.Parallel()
	e := bareVault(t, nil)
	blind := e.as(blindInstaller)
	for _, step := range [][2]string{{harness.PluginName, version}, {nextPlugin, nextVersion}, {harness.PluginName, version}} {
		file := filepath.Join(pluginDir, step[0])
		e.contains(e.register(true, file, blind), "Cannot read sys/plugins/catalog/secret/avinode")
		assert.Equal(e, step[1], e.runningVersion(), "running version")
		e.configure("a", nil)
		e.token("a")
		e.register(true, file, blind)
		assert.Equal(e, 1, e.number(e.read("status/a"), "reads"), "reads, which a needless reload would reset")
	}
}

func TestRegister_ASecondMountKeepsTheEnvironmentOfAnUnreadableEntry(t *testing.T) {
	t.Parallel()
	e := bareVault(t, nil)
	blind := e.as(blindInstaller + strings.ReplaceAll(blindInstaller, "mounts/avinode", "mounts/second"))
	proxy, tunnels := countingProxy(t)
	file := filepath.Join(pluginDir, harness.PluginName)
	e.register(true, file, "PLUGIN_ENV=HTTPS_PROXY="+proxy)

	e.registerAt("second", true, file, blind)
	e.sys("sys/plugins/reload/backend", data{"plugin": "avinode"})
	e.configure("a", data{"base_url": "avinode.invalid", "verify_connection": false})
	e.write("check/a", nil)
	assert.Equal(e, int32(1), tunnels.Load())
}

func TestRegister_WarnsWhenItReplacesAnUnreadableEntry(t *testing.T) {
	if isOpenBao() {
		t.Skip("NOT RUN: on OpenBao the script overwrites no entry that it cannot read")
	}
	t.Parallel()
	plugins := t.TempDir()
	e := bareVault(t, func(o *harness.Options) { o.PluginDir = plugins })
	blind := e.as(blindInstaller)
	file := filepath.Join(plugins, harness.PluginName)
	e.output(exec.Command("cp", filepath.Join(pluginDir, harness.PluginName), file))
	e.sys("sys/plugins/catalog/secret/avinode", data{
		"command": harness.PluginName, "version": version, "env": "A=b", "sha256": e.sha256(file),
	})
	rebuilt := e.file(file) + "other bytes"
	e.check(os.Remove(file))
	e.check(os.WriteFile(file, []byte(rebuilt), 0o700))

	e.contains(e.register(true, file, blind), "not carried over", "PLUGIN_ENV")
}

func (e *env) sha256(file string) string {
	sum, err := harness.SHA256(file)
	e.check(err)
	return sum
}

// reportingVersion returns the variables for a CLI whose server seems to have the given
// version. Unless it is to seem like Vault, its health is hidden too.
func (e *env) reportingVersion(serverVersion string, asVault bool) []string {
	const script = `#!/bin/sh
case $* in
  "read -field=version sys/seal-status") echo "$SERVER_VERSION" ;;
  *sys/health*) [ "$AS_VAULT" = true ] && exec "$REAL_BIN" "$@"; echo "permission denied" >&2; exit 2 ;;
  *) exec "$REAL_BIN" "$@" ;;
esac`
	cli := e.save(e.TempDir(), "cli", script)
	e.check(os.Chmod(cli, 0o700))
	return []string{"VAULT_BIN=" + cli, "REAL_BIN=" + binary, "SERVER_VERSION=" + serverVersion, fmt.Sprint("AS_VAULT=", asVault)}
}

func TestRegister_LooksForDeclarationsOnlyWhereThereCanBeAny(t *testing.T) {
	t.Parallel()
	e := bareVault(t, nil)
	blind := e.as(blindInstaller)
	for name, tc := range map[string]struct {
		version             string
		asVault, canDeclare bool
	}{
		"a development build of OpenBao": {version: "2.0.0-HEAD", canDeclare: true},
		"OpenBao 2.4":                    {version: "2.4.4"},
		"this server, as 2.5":            {version: "2.5.0", asVault: true, canDeclare: isOpenBao()},
	} {
		vars := append(e.reportingVersion(tc.version, tc.asVault), blind)
		out := e.register(true, filepath.Join(pluginDir, harness.PluginName), vars...)
		assert.Equal(t, tc.canDeclare, strings.Contains(out, "nothing was checked for a declaration"), "%s: %s", name, out)
	}
}

func TestRegister_WorksWithACLIThatHasNoRawFormat(t *testing.T) {
	t.Parallel()
	e := bareVault(t, nil)
	const script = `#!/bin/sh
case $* in
  "read -field=version sys/seal-status") echo 2.6.2 ;;
  *-format=raw*) echo "Invalid output format: raw" >&2; exit 1 ;;
  *) exec "$REAL_BIN" "$@" ;;
esac`
	cli := e.save(t.TempDir(), "cli", script)
	e.check(os.Chmod(cli, 0o700))
	e.register(true, filepath.Join(pluginDir, harness.PluginName), "VAULT_BIN="+cli, "REAL_BIN="+binary)
	assert.Equal(t, version, e.runningVersion())
}

func TestRegister_TheInstallerPolicyIsEnoughAndHasNothingToSpare(t *testing.T) {
	t.Parallel()
	e := bareVault(t, onRaft)
	policy := e.examplePolicy("installer")
	// complaints installs and upgrades from nothing.
	complaints := func(policy string) (all string) {
		e.check(e.vault.Sys().Unmount(e.mount))
		token := e.as(policy)
		for _, file := range []string{harness.PluginName, nextPlugin} {
			cmd := e.vault.Command(t.Context(), "../scripts/register.sh", filepath.Join(pluginDir, file))
			cmd.Env = append(cmd.Env, token, "PLUGIN_ENV=")
			var stderr strings.Builder
			cmd.Stderr = &stderr
			_ = cmd.Run() // It says why it fails.
			all += stderr.String()
		}
		return all
	}
	assert.Empty(e, complaints(policy))
	assert.Equal(e, nextVersion, e.runningVersion(), "running version")
	rules := regexp.MustCompile(`path ".*" \{\n.*\n\}`).FindAllString(policy, -1)
	require.NotEmpty(e, rules)
	require.Len(e, rules, strings.Count(policy, "capabilities"), "the rules that the pattern finds")
	for _, rule := range rules {
		needed := isOpenBao() || !strings.Contains(rule, `catalog"`)
		assert.Equal(e, needed, complaints(strings.Replace(policy, rule, "", 1)) != "", "complaints without "+rule)
	}
}

func TestRegister_AStandbyThatDoesNotAnswerIsNamedAndNotWaitedFor(t *testing.T) {
	t.Parallel()
	leader := bareVault(t, onRaft)
	leader.register(true, filepath.Join(pluginDir, harness.PluginName))
	silent := leader.growCluster()[0].vault
	leader.check(silent.Signal(syscall.SIGSTOP))
	// With so long a timeout in the CLI, only the script's own limit can end it.
	out := leader.register(true, filepath.Join(pluginDir, nextPlugin), "VAULT_CLIENT_TIMEOUT=1h")
	leader.contains(out, "Left to do: "+silent.Address())
}

func TestRegister_AnUpgradeThroughAStandbyReachesOrNamesEveryNode(t *testing.T) {
	t.Parallel()
	leader := bareVault(t, onRaft)
	leader.register(true, filepath.Join(pluginDir, harness.PluginName))
	leader.configure("a", nil)
	token, standbys := leader.token("a"), leader.growCluster()
	out := standbys[0].register(true, filepath.Join(pluginDir, nextPlugin), leader.reportingVersion("2.1.0", true)...)
	assert.Len(leader, leader.logged("successfully reloaded plugin"), 1, "reloads of the active node")
	assert.Equal(leader, nextVersion, leader.runningVersion(), "the active node's version")
	for _, e := range standbys {
		assert.Equal(e, token, e.token("a"), "token before any restart")
		behind := e.runningVersion() != nextVersion
		assert.Equal(e, behind, strings.Contains(out, "Left to do: "+e.vault.Address()), "named in: "+out)
		if behind {
			e.vault.Stop()
			e.check(e.vault.Restart(t.Context()))
		}
		assert.Equal(e, nextVersion, e.runningVersion(), "running version")
		assert.Equal(e, token, e.token("a"))
	}
}

func (e *env) git(dir string, args ...string) {
	settings := []string{"-C", dir, "-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgSign=false"}
	e.output(exec.Command("git", append(settings, args...)...))
}

func TestVersion_DevelopmentBuildsSortInCommitOrder(t *testing.T) {
	tool(t, "git")
	e, dir := &env{T: t}, t.TempDir()
	e.check(os.CopyFS(dir+"/scripts", os.DirFS("../scripts")))
	git := func(args ...string) { e.git(dir, args...) }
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
		assert.Equal(e, tag, last.Original(), "version")
	}
}
