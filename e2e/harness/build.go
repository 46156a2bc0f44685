package harness

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"
)

// PluginName is the plugin's file name.
const PluginName = "vault-plugin-secrets-avinode"

// Root finds the checkout that holds the working directory.
func Root() (string, error) {
	dir, err := os.Getwd()
	for ; err == nil && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "cmd", PluginName)); err == nil {
			return dir, nil
		}
	}
	return "", fmt.Errorf("run this inside a checkout of %s", PluginName)
}

// BuildPlugin builds the plugin as the file out.
func BuildPlugin(ctx context.Context, out, version string) error {
	return Build(ctx, "the plugin", "scripts/build.sh", version, out)
}

// BuildAuditCommand builds avinode-audit as the file out.
func BuildAuditCommand(ctx context.Context, out, version string) error {
	return Build(ctx, "avinode-audit", "scripts/build.sh", version, out, "avinode-audit")
}

// Binary returns VAULT_BIN, or else builds the embedded Vault.
func Binary(ctx context.Context) (string, error) { return buildVault(ctx, "embedded-vault") }

// ServerBinary is Binary without Vault Agent, which is slow to compile.
func ServerBinary(ctx context.Context) (string, error) {
	return buildVault(ctx, "embedded-server", "-tags=noagent")
}

func buildVault(ctx context.Context, name string, flags ...string) (string, error) {
	if bin := os.Getenv("VAULT_BIN"); bin != "" {
		path, err := exec.LookPath(bin)
		if err != nil {
			return "", err
		}
		return filepath.Abs(path)
	}
	root, err := Root()
	if err != nil {
		return "", err
	}
	out := filepath.Join(root, "bin", name)
	return out, Build(ctx, "Vault", "e2e/build.sh", append([]string{out, "./cmd/embedded-vault"}, flags...)...)
}

// Build runs a Go build at the top of the checkout, and shows its progress if it
// is slow.
func Build(ctx context.Context, what, program string, args ...string) error {
	root, err := Root()
	if err != nil {
		return err
	}
	p := &progress{what: what, began: time.Now(), shown: time.Now()}
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = root, p, p
	cmd.Env = append(os.Environ(), "GOFLAGS=-v "+os.Getenv("GOFLAGS"))
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("building %s: %w\n%s", what, err, p.output[max(0, len(p.output)-4000):])
	}
	return nil
}

// progress takes go build -v's output: a line for each download and package.
type progress struct {
	what         string
	began, shown time.Time
	output       []byte
}

func (p *progress) Write(b []byte) (int, error) {
	if p.output = append(p.output, b...); time.Since(p.shown) > 10*time.Second {
		p.shown = time.Now()
		downloads := bytes.Count(p.output, []byte("go: downloading"))
		fmt.Fprintf(os.Stderr, "Building %s, %.0f s: %d modules downloaded, %d packages compiled\n",
			p.what, time.Since(p.began).Seconds(), downloads, bytes.Count(p.output, []byte("\n"))-downloads)
	}
	return len(b), nil
}

// SHA256 is a file's digest as Vault's catalog wants it.
func SHA256(file string) (string, error) {
	content, err := os.ReadFile(file)
	return fmt.Sprintf("%x", sha256.Sum256(content)), err
}
