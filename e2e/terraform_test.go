package e2e

import (
	"archive/zip"
	"encoding/json"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
)

func needTerraform(t *testing.T) {
	if os.Getenv("TERRAFORM_BIN") == "" {
		t.Skip("NOT RUN: set TERRAFORM_BIN to a terraform that can install the hashicorp/vault provider")
	}
}

// workspace is a directory that Terraform runs in.
type workspace struct {
	*env
	dir  string
	vars []string // for Terraform's environment
}

// newWorkspace runs the test in parallel, on the example and a Vault that has the plugin in its catalog.
func newWorkspace(t *testing.T) *workspace {
	needTerraform(t)
	t.Parallel()
	e := bareVault(t, nil)
	e.check(e.vault.Register(t.Context(), "avinode", harness.PluginName))
	return e.exampleWorkspace(e.examples("terraform"))
}

func (e *env) exampleWorkspace(dir string) *workspace {
	w := &workspace{env: e, dir: dir}
	w.setSecret(secret)
	w.run("init")
	return w
}

func (w *workspace) setSecret(clientSecret string) {
	variables, err := json.Marshal(data{
		"client_id":         client.ID,
		"client_secret":     clientSecret,
		"secret_expires_at": "2127-03-25T00:00:00Z",
		"extra_settings":    data{"base_url": w.sim.URL, "ca_cert": strings.TrimSpace(w.sim.CACert), "api_token": apiToken},
	})
	w.check(err)
	w.save(w.dir, "terraform.tfvars.json", string(variables))
}

func (w *workspace) command(args ...string) *exec.Cmd {
	cmd := w.vault.Command(w.Context(), os.Getenv("TERRAFORM_BIN"), args...)
	cmd.Dir = w.dir
	cmd.Env = append(cmd.Env, "CHECKPOINT_DISABLE=1", "TF_INPUT=0", "TF_CLI_ARGS=-no-color")
	cmd.Env = append(cmd.Env, w.vars...)
	return cmd
}

func (w *workspace) run(args ...string) string {
	w.Helper()
	return w.output(w.command(args...))
}

// fails returns what a command that must fail prints, in one line.
func (w *workspace) fails(args ...string) string {
	w.Helper()
	out, err := w.command(args...).CombinedOutput()
	require.Error(w, err, "%s", out)
	return strings.Join(strings.Fields(string(out)), " ")
}

// apply also checks that nothing is left to change.
func (w *workspace) apply() string {
	w.Helper()
	printed := w.run("apply", "-auto-approve")
	w.run("plan", "-detailed-exitcode")
	return printed
}

// edit replaces what pattern matches in main.tf.
func (w *workspace) edit(pattern, replacement string) {
	before := w.file(w.dir + "/main.tf")
	require.Regexp(w, pattern, before)
	w.save(w.dir, "main.tf", regexp.MustCompile(pattern).ReplaceAllString(before, replacement))
}

// destroyOnPurpose does what the manual says.
func (w *workspace) destroyOnPurpose() {
	example := w.file(w.dir + "/main.tf")
	w.contains(w.fails("destroy", "-auto-approve"), "prevent_destroy")
	w.edit(`prevent_destroy = true`, "")
	w.run("destroy", "-auto-approve")
	assert.NotContains(w, w.must(w.vault.Logical().Read("sys/mounts")).Data, w.mount+"/")
	w.save(w.dir, "main.tf", example)
}

func (e *env) addOtherSecret() { e.sim.AddClient(otherClient()) }

func TestTerraform_DoesNotDrift(t *testing.T) {
	w := newWorkspace(t)
	w.addOtherSecret()
	for _, s := range []string{secret, otherSecret} {
		w.setSecret(s)
		w.apply()
		w.accepted(w.token("prod"))
	}
	assert.Equal(t, 2, w.sim.Requests())
	mount, err := w.vault.Sys().GetMount(w.mount)
	w.check(err)
	assert.True(t, mount.SealWrap, "seal wrapping")

	// A mount that was made without seal wrapping stays.
	w.destroyOnPurpose()
	example := w.file(w.dir + "/main.tf")
	w.edit(`seal_wrap += true`, "")
	w.apply()
	w.save(w.dir, "main.tf", example)
	w.run("plan", "-detailed-exitcode")
}

func TestTerraform_AnEarlierStateIsTakenOverAndItsMountRenamed(t *testing.T) {
	needReleases(t)
	w := newWorkspace(t)
	example := w.file(w.dir + "/main.tf")
	w.save(w.dir, "main.tf", w.output(exec.Command("git", "show", "d75cf4a:examples/terraform/main.tf")))
	w.apply()
	w.write("config/prod", data{"secret_created_at": "2020-01-01"})
	config, token := w.read("config/prod").Data, w.token("prod")

	w.save(w.dir, "main.tf", example)
	w.contains(w.apply(), "disable_delete", "0 added, 1 changed, 0 destroyed")

	w.edit(`path( +)= "avinode"`, `path$1= "charter"`)
	w.apply()
	w.mount = "charter"
	assert.Equal(t, config, w.read("config/prod").Data)
	application := w.sys("auth/token/create", data{"policies": "avinode-application"}).Auth.ClientToken
	assert.Equal(t, token, tokenOf(w.must(w.with(application).Read("charter/creds/prod"))))
	assert.Equal(t, 1, w.sim.Requests())

	w.run("destroy", "-auto-approve", "-target=vault_generic_endpoint.prod")
	assert.Equal(t, token, w.token("prod"), "after a destroy of the connection alone")
	w.destroyOnPurpose()
}

func TestTerraform_NoApplyReplacesAnImportedMount(t *testing.T) {
	for name, tc := range map[string]struct {
		mount     data
		arguments string
	}{
		"local":        {data{"type": "avinode", "local": true}, "type = \"avinode\"\nlocal = true"},
		"another name": {data{"type": "charter"}, `type = "charter"`},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorkspace(t)
			w.check(w.vault.Register(t.Context(), "charter", harness.PluginName))
			w.sys("sys/mounts/avinode", tc.mount)
			w.configure("other", nil)
			token := w.token("other")
			w.run("import", "vault_mount.avinode", "avinode")
			w.contains(w.fails("apply", "-auto-approve"), "prevent_destroy")

			w.edit(`type += "avinode"`, tc.arguments)
			w.apply()
			assert.Equal(t, token, w.token("other"))

			w.edit(`(vault_mount\W+)avinode`, "${1}renamed")
			w.contains(w.run("plan"), "vault_mount.avinode will be destroyed")
		})
	}
}

func TestTerraform_WritesLeakedValuesBack(t *testing.T) {
	w := newWorkspace(t)
	w.apply()
	w.write("config/prod", data{"api_token": otherAPIToken})
	w.edit(`= 1800`, "= 3600")
	w.apply()
	assert.Equal(t, apiToken, w.read("creds/prod").Data["api_token"])

	w.addOtherSecret()
	w.write("rotate/prod", data{"client_secret": otherSecret})
	w.run("apply", "-auto-approve")
	w.write("rotate/prod", data{"client_secret": otherSecret}) // This would fail if it were still in use.

	next := client
	next.Secret = otherSecret
	w.sim.SetClients(next)
	w.contains(w.fails("apply", "-auto-approve"), "this client_secret was retired")

	w.setSecret(otherSecret)
	w.apply()
}

func TestTerraform_KeepsTheSecretInItsFiles(t *testing.T) {
	w := newWorkspace(t)
	w.addOtherSecret()
	w.setSecret(otherSecret)
	w.apply()
	w.edit(`= 1800`, "= 3600")
	w.run("plan", "-out=saved")
	w.run("apply", "saved")

	assert.Contains(t, w.file(w.dir+"/terraform.tfstate"), otherSecret)
	assert.Contains(t, w.file(w.dir+"/terraform.tfstate.backup"), otherSecret)
	saved, err := zip.OpenReader(w.dir + "/saved")
	w.check(err)
	defer saved.Close()
	plan, err := fs.ReadFile(saved, "tfplan")
	w.check(err)
	assert.Contains(t, string(plan), otherSecret)
}

func TestTerraform_OnlyTheEphemeralResourceReadsAgainAtApply(t *testing.T) {
	const consumer = `
provider "vault" {
  skip_child_token = true
}
ephemeral "vault_generic_secret" "token" {
  path = "avinode/creds/prod"
}
data "vault_generic_secret" "token" {
  path = "avinode/creds/prod"
}
resource "terraform_data" "use" {
  provisioner "local-exec" {
    command = "printf %s \"$EPHEMERAL\" >ephemeral; printf %s \"$DATA\" >data"
    environment = {
      EPHEMERAL = ephemeral.vault_generic_secret.token.data["access_token"]
      DATA      = data.vault_generic_secret.token.data["access_token"]
    }
  }
}`
	needTerraform(t)
	e := newVault(t, nil)
	e.configure("prod", nil)
	e.check(e.vault.Sys().PutPolicy("application", e.examplePolicy("application")))
	application := e.sys("auth/token/create", data{"policies": "application"}).Auth.ClientToken
	w := &workspace{env: e, dir: t.TempDir(), vars: []string{"VAULT_TOKEN=" + application}}
	w.save(w.dir, "main.tf", consumer)
	w.run("init")

	w.run("plan", "-out=saved")
	atPlan := e.token("prod")
	e.write("check/prod", nil)
	w.run("apply", "saved")
	assert.Equal(t, e.token("prod"), e.file(w.dir+"/ephemeral"))
	assert.Equal(t, atPlan, e.file(w.dir+"/data"))

	w.edit(`skip_child_token = true`, "")
	e.contains(w.fails("plan"), "auth/token/create", "permission denied")
}

// adoptAMount has Terraform take over a mount that the script has made.
func adoptAMount() walkthrough {
	var w *workspace
	return walkthrough{
		name:  "adopt a mount in Terraform",
		page:  "docs/install.md",
		needs: needTerraform,
		setUp: func(r *reader) {
			r.install()
			terraform, err := exec.LookPath(os.Getenv("TERRAFORM_BIN"))
			r.check(err)
			r.check(os.Symlink(terraform, r.shell+"/terraform"))
			w = r.exampleWorkspace(r.dir + "/examples/terraform")
			r.run("CHECKPOINT_DISABLE=1; cd examples/terraform")
			r.contains(w.fails("apply", "-auto-approve"), "path is already in use")
		},
		sections: []section{{"Terraform", []step{{check: func(r *reader, _ string) {
			token := r.token("prod")
			w.apply()
			assert.Equal(r, token, r.token("prod"))
			w.checkOnlyTheScriptStartsANewVersion()
		}}, {
			before: func(r *reader) {
				w.edit(`config/prod`, "config/old")
				w.apply()
				w.edit(`config/old`, "config/prod")
				w.apply()
				r.accepted(r.token("old"))
				r.placeholders["THE_OLD_NAME"] = "old"
			},
			check: func(r *reader, _ string) {
				assert.Equal(r, []any{"prod"}, r.must(r.vault.Logical().List("avinode/config")).Data["keys"])
				w.run("plan", "-detailed-exitcode")
			},
		}}}},
	}
}

func (w *workspace) checkOnlyTheScriptStartsANewVersion() {
	next := filepath.Join(w.vault.PluginDir(), nextPlugin)
	w.output(exec.Command("cp", filepath.Join(pluginDir, nextPlugin), next))
	w.sys("sys/plugins/catalog/secret/avinode", data{"command": nextPlugin, "version": nextVersion, "sha256": w.sha256(next)})
	w.edit(`seal_wrap += true`, "$0\nplugin_version = \""+nextVersion+"\"")
	w.apply()
	assert.Equal(w, nextVersion, w.storedVersion())
	assert.Equal(w, version, w.runningVersion(), "after the apply")

	w.register(true, next)
	assert.Equal(w, nextVersion, w.runningVersion(), "after the script")
	w.run("plan", "-detailed-exitcode")
}
