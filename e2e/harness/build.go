package harness

import (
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

// Binary returns VAULT_BIN, or else builds the embedded Vault.
func Binary(ctx context.Context) (string, error) {
	if bin := os.Getenv("VAULT_BIN"); bin != "" {
		return exec.LookPath(bin)
	}
	root, err := Root()
	if err != nil {
		return "", err
	}
	out := filepath.Join(root, "bin", "embedded-vault")
	return out, Build(ctx, "Vault", "go", "build", "-C", "e2e", "-o", out, "./cmd/embedded-vault")
}

// Build runs a program at the top of the checkout, and speaks up if it is slow.
func Build(ctx context.Context, what, program string, args ...string) error {
	root, err := Root()
	if err != nil {
		return err
	}
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir = root
	defer time.AfterFunc(15*time.Second, func() {
		fmt.Fprintf(os.Stderr, "Still building %s. A first build takes several minutes; later ones take seconds.\n", what)
	}).Stop()
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("building %s: %w\n%s", what, err, output)
	}
	return nil
}

// SHA256 is a file's digest as Vault's catalog wants it.
func SHA256(file string) (string, error) {
	content, err := os.ReadFile(file)
	return fmt.Sprintf("%x", sha256.Sum256(content)), err
}
