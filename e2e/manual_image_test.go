package e2e

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"

	"github.com/stretchr/testify/assert"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
)

func imageWalkthroughs() []walkthrough {
	return []walkthrough{installFromAnImage(), moveToOpenBao27(), recoverFromAConflictingBlock()}
}

// installFromAnImage has 2.7's default, and empties the plugin directory at each
// restart, as in a pod.
func installFromAnImage() walkthrough {
	var images *registry
	var token, firstVersion string
	restart := func(r *reader) { r.restartPodWith(r.file(r.dir + "/avinode.hcl")) }
	checkUpgraded := func(r *reader, _ string) {
		r.checkUpgraded(token)
		restart(r)
		r.checkUpgraded(token)
	}
	return walkthrough{
		name:         "install from an image",
		page:         "docs/openbao.md",
		needsOpenBao: true,
		setUp: func(r *reader) {
			r.vault.SetDefaults(autoRegister)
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

func moveToOpenBao27() walkthrough {
	return walkthrough{
		name:         "move to OpenBao 2.7",
		page:         "docs/openbao.md",
		needsOpenBao: true,
		setUp: func(r *reader) {
			r.install()
			r.save(r.dir, "avinode.hcl", r.conflictingBlock())
		},
		sections: []section{{"Before you move to OpenBao 2.7", []step{{check: func(r *reader, _ string) {
			r.vault.SetDefaults(autoRegister)
			r.restartWith(r.file(r.dir + "/avinode.hcl"))
			r.write("config/prod", data{"description": "on 2.7"})
		}}}}},
	}
}

// recoverFromAConflictingBlock is on 2.7, with no plugin_auto_register in its configuration.
func recoverFromAConflictingBlock() walkthrough {
	var block string
	return walkthrough{
		name:         "recover from a conflicting block",
		page:         "docs/troubleshooting.md",
		needsOpenBao: true,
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
