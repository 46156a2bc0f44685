package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
)

// releases are the commits whose storage every later plugin must open.
var releases = []string{"f767754", "633dff0", "3cde5e9", "ac5b758", "d75cf4a", "fe2dd58", "c557115", "8829286"}

// needReleases skips the test in a copy without their history, unless CI is set.
func needReleases(t *testing.T) {
	for _, commit := range releases {
		if exec.Command("git", "-C", "..", "cat-file", "-e", commit+":go.mod").Run() != nil {
			lacking(t, "this test builds commit "+commit+", which a shallow clone or a source archive lacks; use a full clone")
		}
	}
}

// buildRelease builds a past commit's source as the file out. It takes today's
// modules and compiler settings, or each release would compile an SDK of its own.
func (e *env) buildRelease(commit, out string) {
	source := e.TempDir()
	archive := filepath.Join(source, "source.tar")
	e.output(exec.Command("git", "-C", "..", "archive", "-o", archive, commit, "backend", "cmd", "internal"))
	e.output(exec.Command("tar", "-C", source, "-xf", archive))
	e.output(exec.Command("cp", "-R", "../go.mod", "../go.sum", "../scripts", source))
	build := exec.Command(filepath.Join(source, "scripts/build.sh"), "v0.0.0-g"+commit, out)
	build.Env = append(os.Environ(), "GOFLAGS=-mod=mod") // It may import what is now an indirect module.
	e.output(build)
}

// It compiles, so it runs alone.
func TestUpgrade_FromEachReleaseKeepsEverything(t *testing.T) {
	needReleases(t)
	for _, commit := range releases {
		e := bareVault(t, nil)
		install := func(file string) { e.register(true, filepath.Join(pluginDir, file)) }
		e.buildRelease(commit, filepath.Join(pluginDir, commit))
		install(commit)

		r := newReceiver(e)
		e.write("webhooks/w", r.webhook(openPath, "json"))
		e.configure("a", data{"secret_ttl": "5d", "token_ttl": "1h", "min_ttl": "7m", "max_lease_ttl": "9m", "rotate_after": "50d", "remind_before": "6d"})
		reminders := func() int { return strings.Count(r.received(), `"type":"avinode.rotation_due_soon"`) }
		e.eventually(5*time.Second, "a reminder", func() bool { return reminders() == 1 })
		config := e.read("config/a").Data

		assert.Equal(e, 1, e.underReads(func() { install(harness.PluginName) }), "tokens")
		assert.Equal(e, version, e.runningVersion(), "running version")
		upgraded := e.read("config/a").Data
		for field, value := range config {
			assert.Equal(e, value, upgraded[field], field)
		}
		assert.Zero(e, e.number(e.read("webhooks/w"), "pending"), "reminders to repeat")
		assert.Equal(e, 1, e.sim.Requests(), "token requests")

		// The receiver checks each signature, so the URL and the key are whole.
		e.configure("b", data{"secret_ttl": "5d"})
		e.eventually(5*time.Second, "a new reminder", func() bool { return strings.Contains(r.received(), `"connection":"b"`) })
		assert.Equal(e, 2, reminders())
		assert.Len(e, e.logged(`WARN.*connection "a".*stage=rotation_due_soon`), 1, "log lines")
		e.accepted(tokenOf(e.write("refresh/a", nil)))
	}
}
