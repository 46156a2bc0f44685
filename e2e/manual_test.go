package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
)

// note says what is special about the one sh block of the manual that holds a
// text. A block without a note is run as it stands.
type note struct {
	notRun  string // why no test can run it
	openBao bool   // it needs OpenBao
	// before and after do what the page's prose asks for, and check what it promises.
	before func(*reader)
	after  func(r *reader, printed string)
}

var notes = map[string]note{
	"make test":  {notRun: "it starts these tests; TestMakeDemoAndDev runs the demo"},
	"make bench": {notRun: "it takes minutes, and needs a peer's binary and an idle machine"},
	"setcap":     {notRun: "it needs root, and changes the machine"},

	"make dist IMAGE=": {openBao: true, before: (*reader).startRegistry},
	"grep '^plugin_'":  {openBao: true, after: (*reader).restartWith},
	"```sh\nscripts/register.sh \"/etc/openbao": {openBao: true, after: func(r *reader, _ string) {
		r.equal("the entry is of a pulled file", r.entry()["oci"], true)
	}},
	`deregister -version="$version"`: {openBao: true, before: (*reader).turnAutoRegisterOnAndOff, after: func(r *reader, _ string) {
		r.equal("the entry is declared", r.entry()["declarative"], false)
	}},
	"deregister -version=THE_VERSION": {openBao: true, before: (*reader).haveAConflict, after: func(r *reader, _ string) {
		r.vault.Configure(autoRegister + r.conflictingBlock())
	}},
	"PLUGIN_ENV=": {after: func(r *reader, _ string) { r.newCommit() }}, // for the upgrade that follows

	"out/avinode.env": {
		before: func(r *reader) {
			r.startAgent(r.dir + "/examples/agent")
			r.run("cd examples/agent")
		},
		after: func(r *reader, printed string) { r.contains(printed, `"icao":"KJFK"`) },
	},
	"who-had-token.sh": {
		before: func(r *reader) { r.save(r.dir, "found-token.txt", r.token("prod")) },
		after:  func(r *reader, printed string) { r.contains(printed, "avinode/creds/prod") },
	},
}

// installing are the pages that start from a server without the plugin.
var installing = []string{"README.md", "install.md"}

// placeholders fills in what the manual leaves to its reader.
func (r *reader) placeholders() *strings.Replacer {
	return strings.NewReplacer(
		"/etc/vault/plugins", r.plugins,
		"/etc/openbao/plugins", r.plugins,
		"/var/log/vault", r.dir,
		"linux/amd64", platform,
		"linux_amd64", runtime.GOOS+"_"+runtime.GOARCH,
		"REGISTRY", r.images.addr,
		"THE_VERSION", version,
		"THE_TOKEN_ID", "$(vault read -field=token_id avinode/creds/prod)",
		"YOUR_ID", client.ID,
		"http://proxy.example.com:3128", r.proxy,
		"environment=production", "environment=production ca_cert=@ca.pem base_url="+r.sim.URL,
		"-url.txt", "-url.txt ca_cert=@ca.pem",
	)
}

var fenced = regexp.MustCompile("(?ms)^ *```(\\w*)\n(.*?)^ *```$")

// TestTheManual runs each page's sh blocks in order, in one shell, against a server
// of the page's own. It compiles, so it runs alone.
func TestTheManual(t *testing.T) {
	for _, program := range []string{"curl", "git", "jq"} {
		tool(t, program)
	}
	e := &env{T: t}
	pages, err := filepath.Glob("../docs/*.md")
	e.check(err)
	uses := map[string]int{}
	for _, page := range append([]string{"../README.md"}, pages...) {
		var blocks []block
		for _, m := range fenced.FindAllStringSubmatch(e.file(page), -1) {
			switch m[1] {
			case "sh":
				blocks = append(blocks, newBlock(m[0], m[2], uses))
			case "console", "hcl", "json", "text":
			default:
				t.Errorf("%s: mark this block as sh, so that it is run, or as console, hcl, json or text:\n%s", page, m[0])
			}
		}
		if len(blocks) > 0 {
			t.Run(filepath.Base(page), func(t *testing.T) { follow(t, filepath.Base(page), blocks) })
		}
	}
	for text := range notes {
		e.equal("blocks that hold "+text, uses[text], 1)
	}
}

type block struct {
	note
	script string
}

func newBlock(withFence, script string, uses map[string]int) block {
	b := block{script: script}
	for text, n := range notes {
		if strings.Contains(withFence, text) {
			b.note = n
			uses[text]++
		}
	}
	return b
}

func follow(t *testing.T, page string, blocks []block) {
	r := newReader(t)
	if !slices.Contains(installing, page) {
		r.install()
	}
	for _, b := range blocks {
		switch {
		case b.notRun != "":
			t.Logf("NOT RUN, as %s:\n%s", b.notRun, b.script)
		case b.openBao && !isOpenBao():
			t.Logf("NOT RUN, as VAULT_BIN is not a bao:\n%s", b.script)
		default:
			r.follow(b)
		}
	}

	// Harm to a server can stay hidden until it starts again.
	r.vault.Stop()
	r.check(r.vault.Restart(t.Context()))
	if page == "install.md" {
		r.configure("prod", nil)
		r.equal("running version", r.runningVersion(), r.run("scripts/version.sh"))
	}
	r.accepted(r.run("vault read -field=access_token avinode/creds/prod"))
}

// reader is someone with a checkout, a shell, a server and the files that the
// manual has them save.
type reader struct {
	*env
	dir, plugins string
	shell        string // holds the shell's variables between blocks, and its programs
	proxy        string
	images       *registry
}

func newReader(t *testing.T) *reader {
	// Go sends every request through a proxy but those to loopback.
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		t.Errorf("the manual made a request to %s", req.Host)
		w.WriteHeader(http.StatusForbidden)
	}))
	t.Cleanup(proxy.Close)
	r := &reader{dir: t.TempDir(), plugins: t.TempDir(), shell: t.TempDir(), proxy: proxy.URL, images: &registry{}}
	r.env = bareVault(t, func(o *harness.Options) {
		o.Raft = true
		o.PluginDir = r.plugins
		o.Env = append(o.Env, "HTTPS_PROXY="+proxy.URL, "NO_PROXY=")
	})
	r.copyCheckout()
	r.save(r.shell, "state", "")
	for _, name := range []string{"vault", "bao"} {
		r.check(os.Symlink(binary, filepath.Join(r.shell, name)))
	}

	next := client
	next.Secret = otherSecret
	r.sim.AddClient(next)
	chat := httptest.NewTLSServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	t.Cleanup(chat.Close)
	for name, content := range map[string]string{
		"secret.txt": secret, "new-secret.txt": otherSecret, "ca.pem": r.sim.CACert, "slack-url.txt": chat.URL, "chat-url.txt": chat.URL,
		"pager-url.txt": chat.URL, "pager-login.txt": receiverLogin,
	} {
		r.save(r.dir, name, content+"\n")
	}
	return r
}

// copyCheckout makes an untagged checkout, which shares the tools already built.
func (r *reader) copyCheckout() {
	for _, name := range []string{".gitignore", "LICENSE", "Makefile", "README.md", "go.mod", "go.sum", "backend", "cmd", "examples", "internal", "scripts", "tools"} {
		r.output(exec.Command("cp", "-R", "../"+name, r.dir))
	}
	tools, err := filepath.Abs("../.tools")
	r.check(err)
	r.check(os.MkdirAll(tools, 0o755))
	r.check(os.Symlink(tools, r.dir+"/.tools"))
	r.git(r.dir, "init")
	r.newCommit()
}

func (r *reader) newCommit() { r.git(r.dir, "commit", "--allow-empty", "-m", "change") }

// install gets to where the installing pages end.
func (r *reader) install() {
	r.output(exec.Command("cp", filepath.Join(pluginDir, harness.PluginName), r.plugins))
	r.register(true, filepath.Join(r.plugins, harness.PluginName))
	r.sys("sys/audit/file", data{"type": "file", "options": data{"file_path": r.dir + "/audit.log"}})
	r.configure("prod", nil)
	r.configure("eu-charter", nil)
}

func (r *reader) follow(b block) {
	if b.before != nil {
		b.before(r)
	}
	printed := r.run(r.placeholders().Replace(b.script))
	if b.after != nil {
		b.after(r, printed)
	}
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

// entry is the running version's in the catalog.
func (r *reader) entry() data {
	s, err := r.vault.Logical().ReadWithData("sys/plugins/catalog/secret/avinode", map[string][]string{"version": {r.runningVersion()}})
	r.check(err)
	return s.Data
}

func (r *reader) startRegistry() { r.images = newRegistry(r.env) }

func (r *reader) turnAutoRegisterOnAndOff() {
	const next = "v0.1.0-next"
	block := r.images.publish(next)
	r.restartWith(r.downloadOnly() + autoRegister + block)
	r.configure("prod", nil) // The old version still serves.
	r.register(true, r.plugins+"/secret-avinode-"+next)
	r.equal("the entry is declared", r.entry()["declarative"], true)
	r.restartWith(r.downloadOnly() + block)
	r.run("version=" + next)
}

// conflictingBlock declares the version that install has registered.
func (r *reader) conflictingBlock() string {
	sum, err := harness.SHA256(filepath.Join(r.plugins, harness.PluginName))
	r.check(err)
	return fmt.Sprintf("plugin \"secret\" \"avinode\" {\n command = %q\n version = %q\n sha256sum = %q\n}\n", harness.PluginName, version, sum)
}

func (r *reader) haveAConflict() {
	r.breakWith(autoRegister+r.conflictingBlock(), "conflicts with existing non-declarative plugin")
	r.restartWith(r.conflictingBlock())
	r.accepted(r.token("prod"))
}
