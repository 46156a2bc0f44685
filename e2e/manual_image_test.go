package e2e

import (
	"fmt"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
)

func imageWalkthroughs() []walkthrough {
	return []walkthrough{installFromAnImage(), findOutWhoRegistered(), recoverFromAConflictingBlock()}
}

// settings are those that the page shows under a heading.
func (r *reader) settings(heading string) string {
	require.NotEmpty(r, r.page.hcl[heading], "the settings under %q", heading)
	return r.fillIn(r.page.hcl[heading])
}

// blockOf is the plugin block that make dist has written for a version.
func (r *reader) blockOf(version string) string {
	return r.file(fmt.Sprintf("%s/dist/%s_%s_%s_%s.hcl", r.dir, harness.PluginName, version, runtime.GOOS, runtime.GOARCH))
}

// installFromAnImage has 2.7's default, and empties the plugin directory at each
// restart, as in a pod. Its blocks are in a configuration directory.
func installFromAnImage() walkthrough {
	const install = "OpenBao, from an image"
	var images *registry
	var token, firstVersion string
	restartWithBlocks := func(r *reader, versions ...string) {
		var blocks string
		for _, version := range versions {
			blocks += r.blockOf(version)
		}
		r.putInConfigDir(blocks)
		r.restartPodWith(r.settings(install))
	}
	addBlock := func(r *reader, next string) {
		old := r.runningVersion()
		restartWithBlocks(r, old, next)
		assert.Equal(r, old, r.runningVersion())
		assert.Equal(r, token, r.token("prod"))
		r.placeholders["THE_VERSION"] = next
	}
	removeBlock := func(r *reader, old string) {
		next := r.placeholders["THE_VERSION"]
		assert.Equal(r, next, r.runningVersion())
		restartWithBlocks(r, next)
		assert.Equal(r, next, r.runningVersion(), "after a restart")
		assert.Equal(r, token, r.token("prod"))
		assert.NoFileExists(r, r.pulled(old))
	}
	return walkthrough{
		name:  "install from an image",
		page:  "docs/openbao.md",
		needs: needOpenBao,
		setUp: func(r *reader) {
			r.vault.SetDefaults(autoRegister)
			images = newRegistry(r.env)
			r.placeholders["REGISTRY"] = images.addr
			firstVersion = r.run("scripts/version.sh")
			r.placeholders["THE_VERSION"] = firstVersion
		},
		sections: []section{
			{install, []step{
				{check: func(r *reader, _ string) {
					restartWithBlocks(r, firstVersion)
					assert.FileExists(r, r.pulled(firstVersion))
				}},
				{check: func(r *reader, _ string) {
					r.checkNewMount()
					assert.Equal(r, true, r.catalogEntry()["oci"], "the entry is of a pulled file")
					r.configure("prod", nil)
					token = r.token("prod")
					restartWithBlocks(r, firstVersion)
					assert.Equal(r, token, r.token("prod"), "with a block for a version that the script registered")
				}},
			}},
			{"Upgrading OpenBao's image", []step{{
				before: func(r *reader) {
					r.newCommit()
					next := r.run("scripts/version.sh")
					images.publishTo(r.dir+"/dist", next)
					addBlock(r, next)
				},
				check: func(r *reader, _ string) {
					removeBlock(r, firstVersion)

					// Going back takes the same steps.
					secondVersion := r.runningVersion()
					addBlock(r, firstVersion)
					r.try("Upgrading OpenBao's image", 0)
					removeBlock(r, secondVersion)
				},
			}}},
			{"OpenBao with `plugin_auto_register`", []step{{
				before: func(r *reader) { r.turnAutoRegisterOnAndOff(images) },
				check: func(r *reader, _ string) {
					assert.Equal(r, false, r.catalogEntry()["declarative"], "the entry is declared")
					assert.Equal(r, token, r.token("prod"))
				},
			}}},
		},
	}
}

// The tests of clusters use the example's settings, so the page must show the same.
func TestManual_ShowsTheSettingsOfTheOpenBaoExample(t *testing.T) {
	shown := strings.Join(strings.Fields(readManual(t)["docs/openbao.md"].hcl["OpenBao, from an image"]), " ")
	example := strings.Join(strings.Fields((&env{T: t}).downloadOnly()), " ")
	assert.Equal(t, `plugin_directory = "/opt/openbao/plugins" `+example, shown)
}

// catalogEntry is that of the running version.
func (r *reader) catalogEntry() data {
	query := map[string][]string{"version": {r.runningVersion()}}
	entry, err := r.vault.Logical().ReadWithData("sys/plugins/catalog/secret/avinode", query)
	r.check(err)
	return entry.Data
}

func (r *reader) turnAutoRegisterOnAndOff(images *registry) {
	const next = "v0.1.0-next"
	block := images.publish(next)
	r.vault.SetConfigDir("")
	r.restartWith(strings.Replace(r.downloadOnly(), noAutoRegister, autoRegister, 1) + block)
	r.accepted(r.token("prod")) // The old version still serves, as its file is still there.
	r.register(true, r.plugins+"/secret-avinode-"+next)
	assert.Equal(r, true, r.catalogEntry()["declarative"], "the entry is declared")
	r.restartWith(r.downloadOnly() + block)
	r.placeholders["THE_VERSION"] = next
}

// conflictingBlock declares the version that install has registered.
func (r *reader) conflictingBlock() string {
	const format = "plugin \"secret\" \"avinode\" {\n command = %q\n version = %q\n sha256sum = %q\n}\n"
	return fmt.Sprintf(format, harness.PluginName, version, r.sha256(filepath.Join(r.plugins, harness.PluginName)))
}

func openBaoReader(t *testing.T) *reader {
	needOpenBao(t)
	tool(t, "git")
	return newReader(t, "docs/openbao.md", "")
}

const earlierInstall = "If you installed from an image with an earlier release"

// findOutWhoRegistered asks of a version that the script registered, and then of one that OpenBao did.
func findOutWhoRegistered() walkthrough {
	return walkthrough{
		name:  "find out who registered the running version",
		page:  "docs/openbao.md",
		needs: needOpenBao,
		setUp: func(r *reader) {
			r.install()
			r.preferJSON()
		},
		sections: []section{{earlierInstall, []step{{
			check: func(r *reader, printed string) {
				assert.Equal(r, "false", printed)

				deregister := r.vault.Command(r.Context(), binary, "plugin", "deregister", "-version="+version, "secret", "avinode")
				r.output(deregister)
				r.restartWith(autoRegister + r.conflictingBlock())
				assert.Equal(r, "true", r.try(earlierInstall, 0))
			},
		}}}},
	}
}

// It compiles, so it runs alone.
func TestManual_CorrectsAnEarlierInstallFromAnImage(t *testing.T) {
	const earlierSettings = "plugin_auto_download = true\nplugin_download_behavior = \"continue\"\n"
	r := openBaoReader(t)
	images := newRegistry(r.env)
	block := images.publish("v1.0.0")
	r.restartWith(earlierSettings + noAutoRegister + block)
	r.register(true, r.pulled("v1.0.0"))
	r.configure("prod", nil)

	r.vault.SetDefaults(autoRegister)
	r.putInConfigDir(block)
	main := r.settings(earlierInstall) + noAutoRegister
	r.restartPodWith(main)
	r.write("config/prod", data{"description": "on 2.7, with a file that was downloaded again"})

	images.server.Kill()
	assert.ErrorIs(r, r.tryRestartPodWith(main), harness.ErrExited)
}

func TestManual_MovesToOpenBao27(t *testing.T) {
	t.Parallel()
	r := openBaoReader(t)
	r.install()
	r.vault.SetDefaults(autoRegister)
	r.putInConfigDir(noAutoRegister + r.conflictingBlock())
	r.breakWith("", "conflicts with existing non-declarative plugin") // The setting in avinode.hcl is not enough.

	r.restartWith(r.settings("Before you move to OpenBao 2.7"))
	r.write("config/prod", data{"description": "on 2.7"})
}

// recoverFromAConflictingBlock is on 2.7, with no plugin_auto_register in its configuration.
func recoverFromAConflictingBlock() walkthrough {
	var block string
	return walkthrough{
		name:  "recover from a conflicting block",
		page:  "docs/troubleshooting.md",
		needs: needOpenBao,
		setUp: func(r *reader) {
			r.install()
			r.vault.SetDefaults(autoRegister)
			r.placeholders["THE_VERSION"] = version
			block = r.conflictingBlock()
		},
		sections: []section{{"No OpenBao node becomes active", []step{
			{
				before: func(r *reader) { r.breakWith(block, "conflicts with existing non-declarative plugin") },
				check: func(r *reader, printed string) {
					r.contains(strings.Join(strings.Fields(printed), " "), "Sealed false", "HA Mode standby")
				},
			},
			{
				before: func(r *reader) {
					r.restartWith(noAutoRegister + block)
					r.accepted(r.token("prod"))
				},
				check: func(r *reader, _ string) {
					r.restartWith(autoRegister + block)
					assert.Equal(r, true, r.catalogEntry()["declarative"], "the entry is declared")
				},
			},
		}}},
	}
}
