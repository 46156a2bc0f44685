// Package e2e tests the plugin's binary through a real Vault: the embedded one,
// or the vault or bao that VAULT_BIN names.
package e2e

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/vault/api"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

const (
	version                 = "v0.0.1-e2e"
	nextVersion, nextPlugin = "v0.0.2-e2e", "next-plugin" // for upgrades
	secret                  = "Zq7%41 +w/X9=k&Lm3:p %zz Rv8"
	otherSecret             = "Ub2Wd4Xf6Yh8Aj1Ck3"
	apiToken                = "Hc4'Jd6$(Kf8)`Ng1`\\Ps5"
	// tickLimit covers a whole period of an installed Vault's once-a-minute tick.
	tickLimit = 80 * time.Second
)

type data = map[string]any

var (
	client   = avinodetest.Client{ID: "e2e", Secret: secret, Method: "client_secret_post", APIToken: apiToken}
	embedded = os.Getenv("VAULT_BIN") == ""

	binary, pluginDir string
	auditCommand      string         // avinode-audit
	shared            *harness.Vault // for tests that need only a mount
	mounts            atomic.Int32
)

func TestMain(m *testing.M) {
	if err := runAll(m); err != nil {
		log.Fatal(err)
	}
}

func runAll(m *testing.M) (err error) {
	ctx := context.Background()
	if pluginDir, err = os.MkdirTemp("", "avinode-e2e"); err != nil {
		return err
	}
	defer os.RemoveAll(pluginDir)
	if binary, err = harness.Binary(ctx); err != nil {
		return err
	}
	for file, version := range map[string]string{harness.PluginName: version, nextPlugin: nextVersion} {
		if err := harness.BuildPlugin(ctx, filepath.Join(pluginDir, file), version); err != nil {
			return err
		}
	}
	auditCommand = filepath.Join(pluginDir, "bin", "avinode-audit")
	if err := harness.BuildAuditCommand(ctx, auditCommand, version); err != nil {
		return err
	}
	if shared, err = harness.Start(ctx, options(pluginDir)); err != nil {
		return err
	}
	defer shared.Stop()
	if err := shared.Register(ctx, "avinode", harness.PluginName); err != nil {
		return err
	}
	m.Run()
	return nil
}

func options(dir string) harness.Options {
	return harness.Options{Binary: binary, Dir: dir, PluginDir: pluginDir, LogLevel: "info", Env: []string{"EMBEDDED_VAULT_TICK=2s"}}
}

// env is a mount, and a simulator of its own.
type env struct {
	*testing.T
	vault *harness.Vault
	mount string
	sim   *avinodetest.Simulator

	apiToken string // the one that the simulator takes
}

func newEnv(t *testing.T, v *harness.Vault, mount string) *env {
	e := &env{T: t, vault: v, mount: mount, sim: avinodetest.New(client).Start(), apiToken: apiToken}
	t.Cleanup(e.sim.Close)
	return e
}

// newMount runs the test in parallel, on a new mount of the shared Vault.
func newMount(t *testing.T) *env {
	t.Parallel()
	e := newEnv(t, shared, fmt.Sprint("avinode-", mounts.Add(1)))
	e.check(shared.Mount(t.Context(), e.mount, "avinode"))
	return e
}

// bareVault starts a Vault that knows nothing of the plugin.
func bareVault(t *testing.T, adjust func(*harness.Options)) *env {
	opts := options(t.TempDir())
	if adjust != nil {
		adjust(&opts)
	}
	v, err := harness.Start(t.Context(), opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		v.Kill()
		if log := v.Log(); t.Failed() {
			t.Logf("the end of Vault's log:\n%s", log[max(0, len(log)-4000):])
		}
	})
	return newEnv(t, v, "avinode")
}

// newVault runs the test in parallel, on avinode/ in a Vault of its own.
func newVault(t *testing.T, adjust func(*harness.Options)) *env {
	t.Parallel()
	e := bareVault(t, adjust)
	e.check(e.vault.Register(t.Context(), "avinode", harness.PluginName))
	e.check(e.vault.Mount(t.Context(), e.mount, "avinode"))
	return e
}

func onRaft(opts *harness.Options) { opts.Raft = true }

func (e *env) check(err error) {
	e.Helper()
	if err != nil {
		e.Fatal(err)
	}
}

func (e *env) contains(text any, parts ...string) {
	e.Helper()
	for _, part := range parts {
		if !strings.Contains(fmt.Sprint(text), part) {
			e.Errorf("%q is not in: %.3000v", part, text)
		}
	}
}

func (e *env) eventually(limit time.Duration, what string, holds func() bool) {
	e.Helper()
	e.check(harness.Await(e.Context(), limit, func() error {
		if !holds() {
			return errors.New(what)
		}
		return nil
	}))
}

func (e *env) tryRead(path string) (*api.Secret, error) {
	return e.vault.Logical().Read(e.mount + "/" + path)
}

func (e *env) tryWrite(path string, body data) (*api.Secret, error) {
	return e.vault.Logical().Write(e.mount+"/"+path, body)
}

func (e *env) read(path string) *api.Secret {
	e.Helper()
	s, err := e.tryRead(path)
	if s == nil {
		e.Fatalf("reading %s: %v", path, err)
	}
	return s
}

func (e *env) write(path string, body data) *api.Secret {
	e.Helper()
	s, err := e.tryWrite(path, body)
	e.check(err)
	return s
}

// sys writes outside the mount.
func (e *env) sys(path string, body data) *api.Secret {
	e.Helper()
	s, err := e.vault.Logical().Write(path, body)
	e.check(err)
	return s
}

// connection is a working connection to the simulator, with extra on top.
func (e *env) connection(extra data) data {
	body := data{
		"client_id": client.ID, "client_secret": secret, "auth_method": client.Method, "api_token": apiToken,
		"base_url": e.sim.URL, "ca_cert": e.sim.CACert,
	}
	maps.Copy(body, extra)
	return body
}

func (e *env) configure(name string, extra data) {
	e.Helper()
	e.write("config/"+name, e.connection(extra))
}

func tokenOf(s *api.Secret) string { return fmt.Sprint(s.Data["access_token"]) }

func (e *env) token(name string) string {
	e.Helper()
	return tokenOf(e.read("creds/" + name))
}

// accepted fails the test unless the simulator's API takes token.
func (e *env) accepted(token string) {
	e.Helper()
	if status, err := e.sim.CallAPI(e.Context(), token, e.apiToken); status != 200 {
		e.Errorf("the API answered %d, %v to %q", status, err, token)
	}
}

func statusOf(err error) int {
	if response, ok := errors.AsType[*api.ResponseError](err); ok {
		return response.StatusCode
	}
	if err != nil {
		return 0
	}
	return 200
}

// login returns a client whose token has only the given policy.
func (e *env) login(name, policy string) *api.Client {
	e.check(e.vault.Sys().PutPolicy(name, policy))
	c, err := e.vault.Clone()
	e.check(err)
	c.SetToken(e.sys("auth/token/create", data{"policies": name, "display_name": name, "no_default_policy": true}).Auth.ClientToken)
	return c
}

// audit turns on an audit device named file, and returns its log's path.
func (e *env) audit() string {
	file := filepath.Join(e.TempDir(), "audit.log")
	e.sys("sys/audit/file", data{"type": "file", "options": data{"file_path": file}})
	return file
}

func (e *env) file(path string) string {
	e.Helper()
	content, err := os.ReadFile(path)
	e.check(err)
	return string(content)
}

// output runs cmd, which must succeed, and returns its standard output.
func (e *env) output(cmd *exec.Cmd) string {
	e.Helper()
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		e.Fatalf("%s: %v\n%s%s", cmd, err, out, &stderr)
	}
	return strings.TrimSpace(string(out))
}

// logged returns the lines of Vault's log that match pattern.
func (e *env) logged(pattern string) []string {
	return regexp.MustCompile(`.*`+pattern+`.*`).FindAllString(e.vault.Log(), -1)
}

func together(n int, f func()) {
	var wg sync.WaitGroup
	for range n {
		wg.Go(f)
	}
	wg.Wait()
}

// underReads runs f while four clients read creds/a. Every read must
// bring a live token. It returns how many different ones they saw.
func (e *env) underReads(f func()) int {
	var (
		done   atomic.Bool
		wg     sync.WaitGroup
		mu     sync.Mutex
		tokens = map[string]bool{}
	)
	for range 4 {
		wg.Go(func() {
			for last := false; !last; time.Sleep(20 * time.Millisecond) {
				last = done.Load()
				s, err := e.tryRead("creds/a")
				if s == nil || !e.sim.Live(tokenOf(s)) {
					e.Errorf("a read brought %v, %v", s, err)
					return
				}
				mu.Lock()
				tokens[tokenOf(s)] = true
				mu.Unlock()
			}
		})
	}
	func() {
		defer wg.Wait()
		defer done.Store(true)
		time.Sleep(300 * time.Millisecond)
		f()
	}()
	return len(tokens)
}

// lacking ends a test that needs what CI must have and a developer may lack.
func lacking(t *testing.T, why string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatal(why)
	}
	t.Skip("NOT RUN: " + why)
}

// tool finds a program that a test needs.
func tool(t *testing.T, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		lacking(t, "install "+name+" to run this test")
	}
	return path
}

// number is an integer field of a response.
func (e *env) number(s *api.Secret, field string) int {
	e.Helper()
	n, err := s.Data[field].(json.Number).Int64()
	e.check(err)
	return int(n)
}
