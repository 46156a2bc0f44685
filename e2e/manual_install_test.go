package e2e

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
)

func installWalkthroughs() []walkthrough {
	return []walkthrough{
		quickStart(), quickStartFromAnArchive(), installFromARelease(), installFromACheckout(),
		upgradeUnderAPin(), removeThePlugin(), restoreASnapshot(), adoptAMount(), moveBetweenNamespaces(),
	}
}

func quickStart() walkthrough {
	return walkthrough{
		name: "quick start",
		page: "README.md",
		setUp: func(r *reader) {
			r.preferJSON()
			r.placeholders["YOUR_CLIENT_ID"] = client.ID
			r.placeholders["YOUR_AUTH_METHOD"] = client.Method + " ca_cert=@ca.pem base_url=" + r.sim.URL
		},
		sections: []section{
			{"vault-plugin-secrets-avinode", []step{{notRun: "it starts these tests; TestMake_DemoAndDev runs the other two"}}},
			{"Quick start", []step{
				{check: func(r *reader, _ string) { r.checkNewMount() }},
				{check: func(r *reader, _ string) {
					config := r.read("config/sandbox").Data
					assert.Equal(r, "sandbox", config["environment"])
					assert.Equal(r, r.expiry+"T00:00:00Z", config["secret_expires_at"])
					assert.Equal(r, true, config["api_token_set"])
				}},
				{check: func(r *reader, printed string) {
					assert.Contains(r, printed, `"icao":"KJFK"`)
					r.configure("prod", nil) // for the checks that end every walkthrough
				}},
			}},
		},
	}
}

// version is that of the reader's archive or checkout.
func (r *reader) version() string {
	if r.release != "" {
		return r.release
	}
	return r.run("scripts/version.sh")
}

// checkNewMount checks that the mount is made as the manual says, of the reader's version.
func (r *reader) checkNewMount() {
	mount, err := r.vault.Sys().GetMount(r.mount)
	r.check(err)
	assert.True(r, mount.SealWrap, "seal wrapping")
	assert.Equal(r, []string{"token_id"}, mount.Config.AuditNonHMACResponseKeys)
	assert.Equal(r, r.version(), mount.RunningVersion)
}

// checkUpgraded checks that the reader's version runs, and still has token.
func (r *reader) checkUpgraded(token string) {
	assert.Equal(r, r.version(), r.runningVersion())
	assert.Equal(r, token, r.token("prod"))
}

const installFromAnArchive = "Install from a release archive"

// quickStartFromAnArchive also upgrades, by the same block.
func quickStartFromAnArchive() walkthrough {
	return walkthrough{
		name:    "quick start from an archive",
		page:    "README.md",
		release: firstRelease,
		sections: []section{{installFromAnArchive, []step{{check: func(r *reader, _ string) {
			r.checkNewMount()
			r.configure("prod", nil)
			token := r.token("prod")
			r.release = secondRelease
			r.run("unzip -q " + r.archive(r.release) + " -d next && cd next")
			r.run(r.lastBlock)
			r.checkUpgraded(token)
		}}}}},
	}
}

func installFromARelease() walkthrough {
	var token string
	download := func(release string) func(*reader) {
		return func(r *reader) {
			r.release = release
			r.placeholders["THE_ARCHIVE"] = r.archive(release)
			r.placeholders["THE_VERSION"] = release
			r.run("cd " + r.TempDir())
		}
	}
	isInPlace := func(r *reader, _ string) {
		assert.Contains(r, r.run(r.plugins+"/"+harness.PluginName+"-"+r.release+" -version"), r.release)
	}
	return walkthrough{
		name:    "install from a release",
		page:    "docs/install.md",
		release: firstRelease,
		sections: []section{
			{installFromAnArchive, []step{
				{before: download(firstRelease), check: func(r *reader, _ string) { checkLinks(r.T, r.run("pwd")) }},
				{check: isInPlace},
				{check: func(r *reader, _ string) {
					r.checkNewMount()
					r.configure("prod", nil)
					token = r.token("prod")
				}},
			}},
			{"Upgrade from a release archive", []step{
				{before: download(secondRelease), check: isInPlace},
				{check: func(r *reader, _ string) { r.checkUpgraded(token) }},
			}},
		},
	}
}

func installFromACheckout() walkthrough {
	var token string
	var tunnels *atomic.Int32
	isUpgraded := func(r *reader, _ string) { r.checkUpgraded(token) }
	installANewFile := func(r *reader) {
		r.newCommit()
		r.run("plugin=$(make -s install PLUGIN_DIR=" + r.plugins + ")")
	}
	return walkthrough{
		name: "install from a checkout",
		page: "docs/install.md",
		sections: []section{
			{"Install from a checkout", []step{{check: func(r *reader, _ string) {
				r.checkNewMount()
				r.configure("prod", nil)
				token = r.token("prod")
			}}}},
			{"mlock", []step{{notRun: "it needs root, and changes the machine"}}},
			{"Proxies", []step{{
				before: func(r *reader) { r.placeholders["http://proxy.example.com:3128"], tunnels = countingProxy(r.T) },
				check: func(r *reader, _ string) {
					r.configure("remote", data{"base_url": "avinode.invalid", "verify_connection": false})
					r.write("check/remote", nil)
					assert.EqualValues(r, 1, tunnels.Load(), "requests through the proxy")
				},
			}}},
			{"Upgrade from a checkout", []step{{before: (*reader).newCommit, check: isUpgraded}}},
			{"Upgrading without the script", []step{{before: installANewFile, check: isUpgraded}}},
		},
	}
}

// removeThePlugin has two versions in the catalog, and starts with the mistake that the page warns of.
func removeThePlugin() walkthrough {
	const heading = "Remove the plugin"
	deleteTheFilesFirst := func(r *reader) {
		r.output(exec.Command("cp", filepath.Join(pluginDir, nextPlugin), r.plugins))
		r.register(true, filepath.Join(r.plugins, nextPlugin))
		r.token("prod") // for a lease
		r.preferJSON()
		r.restartPodWith("")
		assert.Contains(r, r.try(heading, 0), "cannot write to storage during setup")
		r.restartPodWith("", harness.PluginName, nextPlugin)
	}
	return walkthrough{
		name:  "remove the plugin",
		page:  "docs/install.md",
		setUp: (*reader).install,
		sections: []section{{heading, []step{
			{before: deleteTheFilesFirst, check: func(r *reader, printed string) {
				assert.Contains(r, printed, "cubbyhole/", "the list")
				assert.NotContains(r, r.must(r.vault.Logical().Read("sys/mounts")).Data, "avinode/")
			}},
			{check: func(r *reader, printed string) {
				r.contains(printed, version, nextVersion)
				r.placeholders["THE_VERSION"] = version
			}},
			{check: func(r *reader, _ string) {
				r.run(strings.Replace(r.lastBlock, "-version="+version, "", 1))
				assert.Contains(r, r.try(heading, 1), nextVersion, "after a deregister without -version")
				r.placeholders["THE_VERSION"] = nextVersion
				r.try(heading, 2)
				assert.Empty(r, r.try(heading, 1))

				logged := len(r.vault.Log())
				r.restartPodWith("")
				assert.NotContains(r, r.vault.Log()[logged:], "avinode")
				r.install() // for the checks that end every walkthrough
			}},
		}}},
	}
}

func restoreASnapshot() walkthrough {
	var snapshotToken string
	restore := func(r *reader) {
		snapshotToken = r.token("prod")
		var snapshot bytes.Buffer
		r.check(r.vault.Sys().RaftSnapshot(&snapshot))
		r.makeNewSecret()
		r.write("rotate/prod", data{"client_secret": otherSecret})
		r.revokeOldSecret()
		r.sim.RevokeTokens()
		r.check(r.vault.Sys().PutPolicy("later", `path "a" { capabilities = ["read"] }`))

		r.check(r.vault.Sys().RaftSnapshotRestore(&snapshot, false))
		r.eventually(time.Minute, "the end of the restore", func() bool {
			policies, err := r.vault.Sys().ListPolicies()
			status, _ := r.tryRead("status/prod")
			return err == nil && !slices.Contains(policies, "later") && status != nil
		})
		r.token("prod") // It counts as a read until the plugin is reloaded.
	}
	return walkthrough{
		name:  "restore a snapshot",
		page:  "docs/install.md",
		setUp: (*reader).install,
		sections: []section{{"Restore a snapshot", []step{
			{before: restore, check: func(r *reader, _ string) {
				assert.Zero(r, r.number(r.read("status/prod"), "reads"), "reads since the reload")
				assert.Equal(r, snapshotToken, r.token("prod"))
			}},
			{check: func(r *reader, printed string) { assert.Contains(r, printed, "refused the credentials") }},
			{check: (*reader).checkRotated},
		}}},
	}
}

func moveBetweenNamespaces() walkthrough {
	move := func(r *reader) {
		r.sys("sys/namespaces/eu", nil)
		r.sys("sys/remount", data{"from": "avinode", "to": "eu/avinode"})
		r.mount = "eu/avinode"
		r.eventually(20*time.Second, "the move", func() bool {
			config, _ := r.tryRead("config/prod")
			return config != nil
		})
		r.run("VAULT_NAMESPACE=eu")
	}
	return walkthrough{
		name:  "move between namespaces",
		page:  "docs/openbao.md",
		needs: needOpenBao,
		setUp: (*reader).install,
		sections: []section{{"Namespaces", []step{{before: move, check: func(r *reader, _ string) {
			r.write("config/prod", data{"description": "moved"})
			r.sys("eu/sys/plugins/reload/backend", data{"mounts": "avinode"})
			assert.Equal(r, "moved", r.read("config/prod").Data["description"])
		}}}}},
	}
}

func upgradeUnderAPin() walkthrough {
	var token string
	return walkthrough{
		name:  "upgrade under a pin",
		page:  "docs/install.md",
		needs: needPins,
		setUp: func(r *reader) {
			r.install()
			r.pin(version)
			token = r.token("prod")
			r.run("plugin=$(make -s install PLUGIN_DIR=" + r.plugins + ")")
			r.register(false, r.run(`echo "$plugin"`))
			r.placeholders["THE_VERSION"] = r.run("scripts/version.sh")
			r.actAs("installer")
			r.contains(r.try("Pinned versions", 0), "permission denied")
			r.run(r.as(r.examplePolicy("installer") + `path "` + pinPath + `" { capabilities = ["update", "delete"] }`))
		},
		sections: []section{{"Pinned versions", []step{
			{check: func(r *reader, _ string) {
				r.checkUpgraded(token)
				assert.Equal(r, version, r.storedVersion())
			}},
			{check: func(r *reader, _ string) {
				r.check(os.Remove(filepath.Join(r.plugins, harness.PluginName)))
				r.restartWith("")
				r.checkUpgraded(token)
			}},
		}}},
	}
}
