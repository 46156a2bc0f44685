package e2e

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
)

// The tests here compile, so they run alone.

const (
	autoRegister   = "plugin_auto_register = true\n" // the default from OpenBao 2.7
	noAutoRegister = "plugin_auto_register = false\n"
)

// registry holds images of the plugin, on loopback.
type registry struct {
	*env
	addr, oci string
	server    *harness.Process
}

func newRegistry(e *env) *registry {
	tool(e.T, "zip")
	tool(e.T, "jq")
	r := &registry{env: e, addr: harness.FreeAddress(), oci: filepath.Join(e.TempDir(), "oci")}
	e.check(harness.Build(e.Context(), "the image tool", "scripts/go.sh", "build", "-C", "tools/oci", "-o", r.oci, "."))
	r.start()
	return r
}

// start runs the registry, with no images.
func (r *registry) start() {
	r.server = r.spawn(exec.Command(r.oci, "serve", r.addr))
	r.check(harness.Await(r.Context(), 10*time.Second, func() error {
		resp, err := http.Get("http://" + r.addr + "/v2/")
		if err != nil {
			return err
		}
		return resp.Body.Close()
	}))
}

// publish builds and pushes a version, and returns its plugin block.
func (r *registry) publish(version string) string { return r.publishTo(r.TempDir(), version) }

// publishTo is publish, and leaves the release's files in dist.
func (r *registry) publishTo(dist, version string) string {
	image := r.addr + "/" + harness.PluginName
	r.output(makeCommand("dist", "VERSION="+version, "DIST_DIR="+dist, "PLATFORMS="+platform, "IMAGE="+image))
	release := filepath.Join(dist, harness.PluginName+"_"+version)
	r.output(exec.Command(r.oci, "push", release+"_oci.tar", image+":"+version))
	return r.file(fmt.Sprintf("%s_%s_%s.hcl", release, runtime.GOOS, runtime.GOARCH))
}

// retag gives an image another tag, as any tool but ours would.
func (r *registry) retag(from, to string) {
	manifests := "http://" + r.addr + "/v2/" + harness.PluginName + "/manifests/"
	manifest, err := http.Get(manifests + from)
	r.check(err)
	defer manifest.Body.Close()
	req, err := http.NewRequest(http.MethodPut, manifests+to, manifest.Body)
	r.check(err)
	req.Header.Set("Content-Type", manifest.Header.Get("Content-Type"))
	resp, err := http.DefaultClient.Do(req)
	r.check(err)
	r.check(resp.Body.Close())
}

// downloadOnly is the example's settings, without its block.
func (e *env) downloadOnly() string {
	settings := regexp.MustCompile(`(?m)^plugin_.*\n`).FindAllString(e.file("../examples/openbao/plugin.hcl"), -1)
	return strings.Join(settings, "")
}

// mayFail is downloadOnly for a server that starts even if a download fails.
func (e *env) mayFail() string { return strings.Replace(e.downloadOnly(), `"fail"`, `"continue"`, 1) }

// putInConfigDir has the server read hcl from a configuration directory, ahead of
// another file there, from its next start. A directory is read in no fixed order.
func (e *env) putInConfigDir(hcl string) {
	dir := e.TempDir()
	e.save(dir, "a.hcl", "ui = false\n")
	e.save(dir, "b.hcl", "ui = false\n")
	listing, err := os.Open(dir)
	e.check(err)
	defer listing.Close()
	first, err := listing.Readdirnames(1)
	e.check(err)
	e.save(dir, first[0], hcl)
	e.vault.SetConfigDir(dir)
}

// restartWith restarts the server with more configuration.
func (e *env) restartWith(hcl string) {
	e.Helper()
	e.vault.Stop()
	e.vault.Configure(hcl)
	e.check(e.vault.Restart(e.Context()))
}

// restartPodWith is restartWith for a server whose plugin directory does not
// outlast a restart. The files that are given stand for those in its image.
func (e *env) restartPodWith(hcl string, files ...string) {
	e.Helper()
	e.check(e.tryRestartPodWith(hcl, files...))
}

func (e *env) tryRestartPodWith(hcl string, files ...string) error {
	e.vault.Stop()
	e.check(os.RemoveAll(e.vault.PluginDir()))
	e.check(os.Mkdir(e.vault.PluginDir(), 0o700))
	for _, file := range files {
		e.output(exec.Command("cp", filepath.Join(pluginDir, file), e.vault.PluginDir()))
	}
	e.vault.Configure(hcl)
	return e.vault.Restart(e.Context())
}

// breakWith restarts the server with configuration that keeps it from becoming
// active, for the cause that it then logs.
func (e *env) breakWith(hcl, cause string) {
	e.vault.Stop()
	e.vault.Configure(hcl)
	ctx, cancel := context.WithTimeout(e.Context(), 8*time.Second)
	defer cancel()
	_ = e.vault.Restart(ctx)
	e.eventually(30*time.Second, cause, func() bool { return len(e.logged(cause)) > 0 })
	status := e.output(e.vault.Command(e.Context(), binary, "status"))
	e.contains(strings.Join(strings.Fields(status), " "), "Sealed false", "HA Mode standby")
}

func TestRegister_LeavesDeclaredEntriesAlone(t *testing.T) {
	needOpenBao(t)
	images := newRegistry(&env{T: t})
	first := images.publish("v1.0.0")
	second := images.publish("v1.1.0")
	plugins := t.TempDir()
	settings := "plugin_auto_download = true\n" + autoRegister
	e := bareVault(t, func(o *harness.Options) {
		o.Raft = true
		o.PluginDir = plugins
		o.HCL = settings + first
	})
	pulled := filepath.Join(plugins, "secret-avinode-v1.0.0")
	blind := e.as(blindInstaller)
	e.contains(e.register(true, pulled, blind), "nothing was checked for a declaration")
	e.configure("a", nil)
	token := e.token("a")
	e.accepted(token)

	// Neither another file of that version, nor a version that is not declared yet, may be written.
	other := e.save(plugins, nextPlugin, e.file(filepath.Join(pluginDir, nextPlugin)))
	e.contains(e.register(false, other, "PLUGIN_VERSION=v1.0.0"), "another SHA-256")
	e.contains(e.register(false, other, "PLUGIN_VERSION=v1.0.0", blind), "not overwritten")
	e.contains(e.register(false, other, "PLUGIN_VERSION=v1.1.0"), "Declare v1.1.0 there too")
	behindAGateway := newGateway(e)
	behindAGateway.notFound = htmlPage
	run := behindAGateway.run(noFault, nextPlugin)
	assert.Contains(t, run.printed, "Declare "+nextVersion+" there too")
	assert.NotContains(t, run.requests, entryWrite)
	e.contains(e.register(false, pulled, "PLUGIN_ENV=A=b"), "Set its env there")
	e.contains(e.register(false, pulled, "PLUGIN_ENV=A=b", blind), "PLUGIN_ENV was not applied")
	e.contains(e.register(true, pulled, "PLUGIN_ENV="), "any env that it sets stays")
	e.register(true, pulled)

	e.restartWith(settings + first + second)
	assert.Equal(e, token, e.token("a"), "token with both blocks")
	e.register(true, filepath.Join(plugins, "secret-avinode-v1.1.0"), blind)
	e.restartWith(settings + second)
	assert.Equal(e, token, e.token("a"), "token after the upgrade")
	assert.Equal(e, "v1.1.0", e.runningVersion(), "running version")

	// The other outage of the troubleshooting page, and its fix.
	images.retag("v1.0.0", "v2.0.0")
	misnamed := second + strings.ReplaceAll(first, "v1.0.0", "v2.0.0")
	e.breakWith(settings+misnamed, "plugin version mismatch")
	e.restartWith(e.downloadOnly() + misnamed)
	assert.Equal(e, token, e.token("a"), "token after the fix")
}
