package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

const otherAPIToken = "Rt5Yu7Io9Pa1Sd3Fg"

// reader is someone who follows the manual. They have a checkout or a release archive,
// a shell, a server and the files that the manual has them save.
type reader struct {
	*env
	manual       map[string]page
	page         page
	release      string // the version of their archive; empty for a checkout
	dir, plugins string
	shell        string            // holds the shell's variables between blocks, and its programs
	placeholders map[string]string // what the manual leaves to its reader
	expiry       string            // the date given for YYYY-MM-DD
	lastBlock    string            // with its placeholders filled in
}

func newReader(t *testing.T, pageName, release string) *reader {
	// Go sends every request through a proxy but those to loopback.
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		t.Errorf("the manual made a request to %s", req.Host)
		w.WriteHeader(http.StatusForbidden)
	}))
	t.Cleanup(proxy.Close)
	r := &reader{release: release, dir: t.TempDir(), plugins: t.TempDir(), shell: t.TempDir()}
	r.env = bareVault(t, func(o *harness.Options) {
		o.Raft = true
		o.PluginDir = r.plugins
		// In lower case, so that an HTTPS_PROXY of the plugin's own comes first.
		o.Env = append(o.Env, "https_proxy="+proxy.URL)
		o.Unset = []string{"HTTPS_PROXY", "NO_PROXY", "no_proxy"}
	})
	r.sys("sys/audit/file", data{"type": "file", "options": data{"file_path": "audit.log"}})
	if release == "" {
		r.copyCheckout()
	} else {
		r.unpackArchive()
	}
	r.manual = readManualIn(t, r.dir)
	r.page = r.manual[pageName]
	r.save(r.shell, "state", "")
	for _, name := range []string{"vault", "bao"} {
		r.check(os.Symlink(binary, filepath.Join(r.shell, name)))
	}
	r.save(r.dir, "secret.txt", secret+"\n")
	r.save(r.dir, "api-token.txt", apiToken+"\n")
	r.save(r.dir, "ca.pem", r.sim.CACert)

	r.expiry = time.Now().AddDate(0, 0, 60).Format(time.DateOnly)
	r.placeholders = map[string]string{
		"/etc/vault/plugins":   r.plugins,
		"/opt/openbao/plugins": r.plugins,
		"linux/amd64":          platform,
		"linux_amd64":          runtime.GOOS + "_" + runtime.GOARCH,
		"YYYY-MM-DD":           r.expiry,
	}
	return r
}

// copyCheckout makes an untagged checkout, which shares the tools already built.
func (r *reader) copyCheckout() {
	copyAll := exec.Command("cp", "-R", ".gitignore", "LICENSE", "Makefile", "README.md", "CONTRIBUTING.md", "SECURITY.md", "go.mod", "go.sum",
		"backend", "cmd", "docs", "examples", "internal", "scripts", "tools", r.dir)
	copyAll.Dir = ".."
	r.output(copyAll)
	tools, err := filepath.Abs("../.tools")
	r.check(err)
	r.check(os.MkdirAll(tools, 0o755))
	r.check(os.Symlink(tools, r.dir+"/.tools"))
	r.check(os.Mkdir(r.dir+"/bin", 0o700))
	r.check(os.Symlink(auditCommand, r.dir+"/bin/avinode-audit"))
	r.git(r.dir, "init")
	r.newCommit()
}

// unpackArchive also takes away the programs that only a checkout needs.
func (r *reader) unpackArchive() {
	r.output(exec.Command(tool(r.T, "unzip"), "-q", r.archive(r.release), "-d", r.dir))
	for _, program := range []string{"go", "make", "git"} {
		r.check(os.Chmod(r.save(r.shell, program, "#!/bin/sh\necho \"$0 is not installed\" >&2\nexit 127\n"), 0o700))
	}
}

// newCommit gives the checkout a new version.
func (r *reader) newCommit() { r.git(r.dir, "commit", "--allow-empty", "-m", "change") }

// install gets to where the installing pages end, with a connection named prod.
func (r *reader) install() {
	if r.release == "" {
		r.installWith()
		return
	}
	r.contains(r.tryOn("README.md", installFromAnArchive, 0), "is running avinode "+r.release)
	r.configure("prod", nil)
}

// installWith installs the tests' own build, with more variables for the script.
func (r *reader) installWith(vars ...string) {
	plugin := filepath.Join(r.plugins, harness.PluginName)
	r.output(exec.Command("cp", filepath.Join(pluginDir, harness.PluginName), plugin))
	r.register(true, plugin, vars...)
	r.run("plugin=" + plugin)
	r.configure("prod", nil)
}

// actAs has the blocks that follow run under the given example policies.
func (r *reader) actAs(roles ...string) {
	var policy string
	for _, role := range roles {
		policy += r.examplePolicy(role)
	}
	r.run(r.as(policy))
}

// preferJSON sets a variable that many shells export. It has -field print quotes.
func (r *reader) preferJSON() { r.run("VAULT_FORMAT=json") }

// makeNewSecret is what the manual has a person do in Avinode before a rotation.
func (r *reader) makeNewSecret() { r.makeSecret("new-secret.txt", otherSecret, client.Method) }

func (r *reader) makeSecret(file, value, method string) {
	next := client
	next.Secret = value
	next.Method = method
	r.sim.AddClient(next)
	r.save(r.dir, file, value+"\n")
}

// otherClient is the client with its new secret.
func otherClient() avinodetest.Client {
	next := client
	next.Secret = otherSecret
	return next
}

func (r *reader) revokeOldSecret() { r.sim.SetClients(otherClient()) }

// checkRotated revokes the old secret, which the connection must no longer need.
func (r *reader) checkRotated(string) {
	r.revokeOldSecret()
	assert.Equal(r, "ok", r.write("check/prod", nil).Data["token"])
	r.checkExpiryRecorded("")
}

func (r *reader) checkExpiryRecorded(string) {
	assert.Equal(r, r.expiry+"T00:00:00Z", r.read("config/prod").Data["secret_expires_at"])
}

func (r *reader) follow(s step, block string) {
	if s.notRun != "" {
		r.Logf("NOT RUN, as %s:\n%s", s.notRun, block)
		return
	}
	require.NotNil(r, s.check, "this block has no check:\n%s", block)
	if s.before != nil {
		s.before(r)
	}
	r.lastBlock = r.fillIn(block)
	printed := r.run(r.lastBlock)
	s.check(r, printed)
	if r.Failed() {
		r.Fatalf("after this block:\n%s", block)
	}
}

func (r *reader) fillIn(block string) string {
	var pairs []string
	for placeholder, value := range r.placeholders {
		pairs = append(pairs, placeholder, value)
	}
	return strings.NewReplacer(pairs...).Replace(block)
}

// try runs a block out of turn, and returns all that a terminal would show. Like a
// terminal's shell, it goes on after a command that fails.
func (r *reader) try(heading string, position int) string {
	return r.tryBlock(r.page.blocks[heading][position])
}

// tryOn is try for a block of another page.
func (r *reader) tryOn(pageName, heading string, position int) string {
	return r.tryBlock(r.manual[pageName].blocks[heading][position])
}

func (r *reader) tryBlock(block string) string {
	return r.run("{\n" + r.fillIn(block) + "} 2>&1 || true")
}

// run runs a script, in which every command must succeed, with the variables and
// directory that the last one left.
func (r *reader) run(script string) string {
	r.Helper()
	const keep = `export -p >"$0"; echo "cd '$PWD'" >>"$0"`
	cmd := r.vault.Command(r.Context(), "sh", "-aeuc", `. "$0"`+"\n"+script+"\n"+keep, r.shell+"/state")
	cmd.Dir = r.dir
	cmd.Env = append(cmd.Env, "PATH="+r.shell+":"+os.Getenv("PATH"), "CURL_CA_BUNDLE="+r.dir+"/ca.pem", "NO_PROXY=127.0.0.1")
	// These tests run under make, and the reader does not.
	cmd.Env = append(cmd.Env, "MAKEFLAGS=", "MAKELEVEL=")
	return r.output(cmd)
}

// auditEntry is the part of an audit log's entry that the checks use.
type auditEntry struct {
	Request  struct{ Path string }
	Response struct{ Warnings []string }
}

var simulatorToken = regexp.MustCompile(`\$[A-Z2-7]{26}@\+[A-Z2-7]{26}`)

// auditLog is that of the reader's own node.
func (r *reader) auditLog() string { return r.file(r.vault.Dir() + "/audit.log") }

// emptyAuditLog does what a rotation does that moves the log out of reach.
func (r *reader) emptyAuditLog() { r.run("true >" + r.vault.Dir() + "/audit.log") }

// reachNodes gives the reader an scp that copies the logs of these nodes.
func (r *reader) reachNodes(nodes ...*env) {
	var names []string
	for i, node := range nodes {
		name := fmt.Sprint("node-", i)
		names = append(names, name)
		logs := filepath.Join(r.shell, name, "var/log")
		r.check(os.MkdirAll(logs, 0o700))
		r.check(os.Symlink(node.vault.Dir(), logs+"/vault"))
	}
	const scp = `#!/bin/sh
cp "$(dirname "$0")/${1%%:*}"${1#*:} "$2"`
	r.check(os.Chmod(r.save(r.shell, "scp", scp), 0o700))
	r.placeholders["THE_NODES"] = strings.Join(names, " ")
}

// checkAuditLog fails if it shows a secret in clear, or that a parameter was ignored.
func (r *reader) checkAuditLog() {
	require.Regexp(r, simulatorToken, r.token("prod"), "the search must know a token when it sees one")
	log := r.auditLog()
	require.Contains(r, log, "avinode/creds/prod")
	assert.Empty(r, simulatorToken.FindString(log), "an access token is in the audit log")
	for _, value := range []string{secret, otherSecret, apiToken, otherAPIToken, urlMarker, authorizationMarker} {
		inJSON, err := json.Marshal(value)
		r.check(err)
		isInClear := strings.Contains(log, value) || strings.Contains(log, strings.Trim(string(inJSON), `"`))
		assert.False(r, isInClear, "%s is in the audit log", value)
	}
	for line := range strings.Lines(log) {
		var entry auditEntry
		r.check(json.Unmarshal([]byte(line), &entry))
		for _, warning := range entry.Response.Warnings {
			assert.NotContains(r, warning, "ignored", entry.Request.Path)
		}
	}
}
