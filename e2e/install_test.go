package e2e

import (
	"archive/zip"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

// The tests here compile, so they run alone, ahead of those that watch the clock.

func makeCommand(args ...string) *exec.Cmd {
	return exec.Command("make", append([]string{"-s", "--no-print-directory", "-C", ".."}, args...)...)
}

const platform = runtime.GOOS + "/" + runtime.GOARCH

const firstRelease, secondRelease = "v1.0.0", "v1.0.1"

var buildingAnArchive sync.Mutex

// archive returns the path of a release's zip for this platform. The first call for a version builds it.
func (e *env) archive(release string) string {
	tool(e.T, "zip")
	tool(e.T, "jq")
	buildingAnArchive.Lock()
	defer buildingAnArchive.Unlock()
	dist := filepath.Join(pluginDir, "dist-"+release)
	zipFile := filepath.Join(dist, fmt.Sprintf("%s_%s_%s_%s.zip", harness.PluginName, release, runtime.GOOS, runtime.GOARCH))
	if _, err := os.Stat(zipFile); err != nil {
		e.output(makeCommand("dist", "VERSION="+release, "DIST_DIR="+dist, "PLATFORMS="+platform))
	}
	return zipFile
}

// gorootWithoutTerms is our GOROOT as Debian packages it: with no LICENSE or PATENTS.
func (e *env) gorootWithoutTerms() string {
	goroot := e.output(exec.Command("go", "env", "GOROOT"))
	entries, err := os.ReadDir(goroot)
	e.check(err)
	dir := e.TempDir()
	for _, entry := range entries {
		if name := entry.Name(); name != "LICENSE" && name != "PATENTS" {
			e.check(os.Symlink(filepath.Join(goroot, name), filepath.Join(dir, name)))
		}
	}
	return dir
}

func TestRelease_InstallsAndUpgradesUnderReads(t *testing.T) {
	tool(t, "git")
	plugins := t.TempDir()
	e := bareVault(t, func(o *harness.Options) { o.PluginDir = plugins })

	release := strings.TrimSuffix(e.archive(firstRelease), ".zip")
	sums := e.file(filepath.Dir(release) + "/SHA256SUMS")
	again := t.TempDir()
	cmd := makeCommand("dist", "VERSION="+firstRelease, "DIST_DIR="+again, "PLATFORMS="+platform)
	cmd.Env = append(os.Environ(), "GOROOT="+e.gorootWithoutTerms())
	e.output(cmd)
	assert.Equal(e, sums, e.file(again+"/SHA256SUMS"), "a second build's sums")
	sum, err := harness.SHA256(release + ".zip")
	e.check(err)
	e.contains(sums, sum)
	e.contains(e.file(release+".cdx.json"), "CycloneDX", "github.com/hashicorp/vault/sdk", "pkg:golang/std@", `"id": "MPL-2.0"`, "goos="+runtime.GOOS)
	e.contains(e.file(release+".avinode-audit.cdx.json"), "CycloneDX", "github.com/segmentio/encoding", "pkg:golang/std@")
	e.contains(sums, "_v1.0.0_oci.tar", ".avinode-audit.cdx.json")
	binarySum := e.file(release + ".sha256")[:64]
	e.contains(e.file(release+".hcl"), `plugin "secret" "avinode"`, `= "v1.0.0"`, `= "`+binarySum+`"`, "/"+harness.PluginName+`"`)
	archive, err := zip.OpenReader(release + ".zip")
	e.check(err)
	defer archive.Close()
	e.check(os.CopyFS(plugins, archive))

	e.contains(e.file(plugins+"/THIRD_PARTY_NOTICES"), "The Go Authors", "Additional IP Rights Grant", "github.com/hashicorp/vault/sdk@", "Mozilla Public License", ": NOTICE")
	e.contains(e.file(plugins+"/THIRD_PARTY_NOTICES"), "github.com/segmentio/encoding@", "github.com/ulikunitz/xz@")
	e.contains(e.output(exec.Command(plugins+"/bin/avinode-audit", "-version")), firstRelease)
	var examples []string
	for _, file := range archive.File {
		if strings.HasPrefix(file.Name, "examples/") {
			examples = append(examples, file.Name)
		}
	}
	assert.ElementsMatch(t, strings.Fields(e.output(exec.Command("git", "-C", "..", "ls-files", "examples"))), examples)

	register := func(file string, mount ...string) *exec.Cmd {
		cmd := e.vault.Command(t.Context(), "./register.sh", append([]string{file}, mount...)...)
		cmd.Dir = plugins
		return cmd
	}
	first := harness.PluginName + "-v1.0.0"
	e.contains(e.output(register(first)), "is running avinode v1.0.0", binarySum)
	e.configure("a", nil)
	e.accepted(e.token("a"))
	e.output(register(first))
	assert.Equal(e, 1, e.number(e.read("status/a"), "reads"), "reads, which a needless reload would reset")
	mount, err := e.vault.Sys().GetMount("avinode")
	e.check(err)
	assert.Equal(e, []string{"token_id"}, mount.Config.AuditNonHMACResponseKeys, "keys in clear in the audit log")
	assert.True(e, mount.SealWrap, "seal wrapping")
	out, _ := register(first, "cubbyhole").CombinedOutput()
	e.contains(string(out), "is a mount of cubbyhole")

	config := e.read("config/a").Data
	second := filepath.Join(plugins, nextPlugin)
	e.output(exec.Command("cp", filepath.Join(pluginDir, nextPlugin), second))
	assert.Equal(e, 1, e.underReads(func() {
		for _, step := range [][2]string{{second, nextVersion}, {second, nextVersion}, {first, "v1.0.0"}} {
			e.output(register(step[0]))
			assert.Equal(e, step[1], e.runningVersion())
		}
	}), "tokens")
	assert.Equal(e, config, e.read("config/a").Data)
	assert.Equal(e, 1, e.sim.Requests())
}

func TestMake_DemoAndDev(t *testing.T) {
	e := &env{T: t, sim: avinodetest.New(client).Start(), apiToken: apiToken}
	defer e.sim.Close()
	e.contains(e.output(makeCommand("demo")), "$ vault plugin register", "$ vault read avinode/creds/demo", "HTTP 200",
		"-seal-wrap", "has no replacement yet", "chat> Avinode connection", "$ vault write avinode/rotate/demo", "time_left",
		"$ avinode-audit changes", "client_secret, secret_ttl", "$ avinode-audit access -token-id=", "READS")

	dev := makeCommand("dev")
	dev.Env = os.Environ()
	for field, value := range e.connection(nil) {
		dev.Env = append(dev.Env, fmt.Sprint("AVINODE_", strings.ToUpper(field), "=", value))
	}
	p := e.spawn(dev)
	var printed []string
	e.eventually(3*time.Minute, "VAULT_ADDR and VAULT_TOKEN", func() bool {
		printed = regexp.MustCompile(`export (VAULT_ADDR=.*)\nexport (VAULT_TOKEN=.*)\n(.*) read`).FindStringSubmatch(p.Log())
		return printed != nil
	})
	read := exec.Command(printed[3], "read", "-field=access_token", "avinode/creds/demo")
	read.Env = printed[1:3]
	token := e.output(read)
	e.accepted(token)
	for _, hidden := range []string{secret, apiToken, token} {
		assert.NotContains(e, p.Log(), hidden)
	}

	processes := func() int {
		return strings.Count(e.output(exec.Command("ps", "-A", "-ww", "-o", "args=")), "/avinode-demo")
	}
	before := processes()
	e.check(syscall.Kill(-dev.Process.Pid, syscall.SIGINT)) // as Ctrl-C does
	e.eventually(20*time.Second, "Vault and the plugin to end", func() bool { return processes() == before-2 })
}
