package e2e

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
)

func imageWalkthroughs() []walkthrough {
	return []walkthrough{installFromAnImage(), correctAnEarlierInstall(), moveToOpenBao27(), recoverFromAConflictingBlock()}
}

// useOpenBao27 gives the reader a main configuration file, whose last line has no line
// end, and a server with 2.7's default from its next start.
func (r *reader) useOpenBao27(main string) {
	r.vault.SetDefaults(autoRegister)
	r.placeholders["/etc/openbao/openbao.hcl"] = r.save(r.dir, "openbao.hcl", main+"# The end")
}

// loadConfiguration puts avinode.hcl in a configuration directory, where settings can be
// lost, and returns the main file.
func (r *reader) loadConfiguration() string {
	r.putInConfigDir(r.file(r.dir + "/avinode.hcl"))
	return r.file(r.dir + "/openbao.hcl")
}

// installFromAnImage has 2.7's default, and empties the plugin directory at each
// restart, as in a pod.
func installFromAnImage() walkthrough {
	var images *registry
	var token, firstVersion string
	restart := func(r *reader) {
		assert.NotContains(r, r.file(r.dir+"/avinode.hcl"), "plugin_")
		r.restartPodWith(r.loadConfiguration())
	}
	checkUpgraded := func(r *reader, _ string) {
		r.checkUpgraded(token)
		restart(r)
		r.checkUpgraded(token)
	}
	return walkthrough{
		name:  "install from an image",
		page:  "docs/openbao.md",
		needs: needOpenBao,
		setUp: func(r *reader) {
			r.useOpenBao27("")
			images = newRegistry(r.env)
			r.placeholders["REGISTRY"] = images.addr
			firstVersion = r.run("scripts/version.sh")
		},
		sections: []section{
			{"OpenBao, from an image", []step{
				{check: func(r *reader, _ string) {
					manifest, err := http.Get("http://" + images.addr + "/v2/" + harness.PluginName + "/manifests/" + firstVersion)
					r.check(err)
					defer manifest.Body.Close()
					assert.Equal(r, http.StatusOK, manifest.StatusCode)
				}},
				{check: func(r *reader, _ string) {
					restart(r)
					assert.FileExists(r, filepath.Join(r.plugins, "secret-avinode-"+firstVersion))
					r.checkTheRecipeKeepsASetting()
				}},
				{check: func(r *reader, _ string) {
					r.checkNewMount()
					assert.Equal(r, true, r.catalogEntry()["oci"], "the entry is of a pulled file")
					r.configure("prod", nil)
					token = r.token("prod")
					restart(r)
					assert.Equal(r, token, r.token("prod"), "with a block for a version that the script registered")
				}},
			}},
			{"Upgrading OpenBao's image", []step{
				{
					before: func(r *reader) {
						r.newCommit()
						images.publishTo(r.dir+"/dist", r.run("scripts/version.sh"))
					},
					check: func(r *reader, _ string) {
						restart(r)
						assert.Equal(r, firstVersion, r.runningVersion())
						assert.Equal(r, token, r.token("prod"))
					},
				},
				{check: checkUpgraded},
				{check: func(r *reader, _ string) {
					checkUpgraded(r, "")
					assert.NoFileExists(r, filepath.Join(r.plugins, "secret-avinode-"+firstVersion))
				}},
			}},
			{"Going back to an earlier image", []step{
				{
					before: func(r *reader) { r.placeholders["THE_OLD_VERSION"] = firstVersion },
					check: func(r *reader, _ string) {
						restart(r)
						r.checkUpgraded(token)
					},
				},
				{check: func(r *reader, _ string) {
					assert.Equal(r, firstVersion, r.runningVersion())
					assert.Equal(r, token, r.token("prod"))
				}},
			}},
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

// checkTheRecipeKeepsASetting runs the last block again, for a server that wants plugin_auto_register.
func (r *reader) checkTheRecipeKeepsASetting() {
	main := r.file(r.dir + "/openbao.hcl")
	assert.Contains(r, main, `plugin_download_behavior = "fail"`)
	wanted := strings.Replace(main, noAutoRegister, autoRegister, 1)
	require.NotEqual(r, main, wanted)
	r.save(r.dir, "openbao.hcl", wanted)
	r.run(r.lastBlock)
	assert.Equal(r, wanted, r.file(r.dir+"/openbao.hcl"))
	r.save(r.dir, "openbao.hcl", main)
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
	r.run("version=" + next)
}

// conflictingBlock declares the version that install has registered.
func (r *reader) conflictingBlock() string {
	const format = "plugin \"secret\" \"avinode\" {\n command = %q\n version = %q\n sha256sum = %q\n}\n"
	return fmt.Sprintf(format, harness.PluginName, version, r.sha256(filepath.Join(r.plugins, harness.PluginName)))
}

// correctAnEarlierInstall starts from the avinode.hcl of an earlier release's manual.
func correctAnEarlierInstall() walkthrough {
	const earlierSettings = "plugin_auto_download     = true\nplugin_download_behavior = \"continue\"\n"
	var images *registry
	var block string
	return walkthrough{
		name:  "correct an earlier install",
		page:  "docs/openbao.md",
		needs: needOpenBao,
		setUp: func(r *reader) {
			images = newRegistry(r.env)
			block = images.publish("v1.0.0")
			r.restartWith(earlierSettings + block)
			r.register(true, r.pulled("v1.0.0"))
			r.configure("prod", nil)
			r.save(r.dir, "avinode.hcl", earlierSettings+block+noAutoRegister)
			r.useOpenBao27(earlierSettings) // so that the step's lines must override these
		},
		sections: []section{{"If you installed from an image with an earlier release", []step{{check: func(r *reader, _ string) {
			assert.Equal(r, block, r.file(r.dir+"/avinode.hcl"))
			r.run(r.lastBlock) // A second run does no harm.
			r.restartPodWith(r.loadConfiguration())
			r.write("config/prod", data{"description": "on 2.7, with a file that was downloaded again"})

			images.server.Kill()
			assert.ErrorIs(r, r.tryRestartPodWith(r.loadConfiguration()), harness.ErrExited)
			images.start()
			images.publish("v1.0.0")
		}}}}},
	}
}

func moveToOpenBao27() walkthrough {
	return walkthrough{
		name:  "move to OpenBao 2.7",
		page:  "docs/openbao.md",
		needs: needOpenBao,
		setUp: func(r *reader) {
			r.install()
			r.useOpenBao27("")
			r.save(r.dir, "avinode.hcl", noAutoRegister+r.conflictingBlock())
		},
		sections: []section{{"Before you move to OpenBao 2.7", []step{{
			// The setting in avinode.hcl is not enough.
			before: func(r *reader) { r.breakWith(r.loadConfiguration(), "conflicts with existing non-declarative plugin") },
			check: func(r *reader, _ string) {
				r.restartWith(r.loadConfiguration())
				r.write("config/prod", data{"description": "on 2.7"})
			},
		}}}},
	}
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
