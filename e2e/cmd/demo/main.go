// Command demo runs the plugin in a throwaway Vault against the Avinode
// simulator, and shows each step as the vault command that does it.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/e2e/harness"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

func main() {
	stay := flag.Bool("stay", false, "stay up until interrupted, and use AVINODE_* credentials if they are set")
	version := flag.String("version", "v0.0.0-demo", "the plugin's version")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	err := run(ctx, *version, *stay)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, version string, stay bool) error {
	settings, err := ownSettings(stay)
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "avinode-demo")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	v, binary, err := startVault(ctx, dir, version)
	if err != nil {
		return err
	}
	defer v.Stop()

	t := &tour{ctx: ctx, vault: v, dir: dir}
	if settings == nil {
		c := avinodetest.Client{ID: "demo", Secret: "demo-secret", Method: "client_secret_post", APIToken: "demo-api-token"}
		sim := avinodetest.New(c).Start()
		defer sim.Close()
		fmt.Println("The Avinode simulator is at", sim.URL)
		t.install(map[string]any{
			"client_id": c.ID, "client_secret": c.Secret, "auth_method": c.Method, "api_token": c.APIToken,
			"base_url": sim.URL, "ca_cert": sim.CACert, "secret_ttl": "90d",
		})
		t.simulated(sim, c)
	} else { // With real credentials it calls nobody itself, and shows no token.
		t.install(settings)
		t.show(t.readToken(), "token_id", "expires_at", "base_url")
	}
	if t.err != nil || !stay {
		return t.err
	}
	fmt.Printf("\nVault stays up until Ctrl-C. In another terminal:\n\nexport VAULT_ADDR=%s\nexport VAULT_TOKEN=%s\n%s read avinode/creds/demo\n",
		v.Address(), v.Token(), binary)
	<-ctx.Done()
	return nil
}

// ownSettings reads a connection from AVINODE_* variables; nil if there is none.
func ownSettings(wanted bool) (map[string]any, error) {
	required := []string{"client_id", "client_secret", "auth_method"}
	settings, given := map[string]any{}, 0
	for _, field := range append(required, "environment", "base_url", "ca_cert", "api_token") {
		if value := os.Getenv("AVINODE_" + strings.ToUpper(field)); value != "" {
			settings[field] = value
			if slices.Contains(required, field) {
				given++
			}
		}
	}
	switch {
	case !wanted || given == 0:
		return nil, nil
	case given < len(required):
		return nil, errors.New("set all of AVINODE_CLIENT_ID, AVINODE_CLIENT_SECRET and AVINODE_AUTH_METHOD, or none")
	}
	return settings, nil
}

func startVault(ctx context.Context, dir, version string) (v *harness.Vault, binary string, err error) {
	for _, name := range []string{"vault", "bao"} {
		if path, err := exec.LookPath(name); err == nil && binary == "" && os.Getenv("VAULT_BIN") == "" {
			binary = path
		}
	}
	if binary == "" {
		if binary, err = harness.ServerBinary(ctx); err != nil {
			return nil, "", err
		}
	}
	if err := harness.BuildPlugin(ctx, filepath.Join(dir, "plugins", harness.PluginName), version); err != nil {
		return nil, "", err
	}
	if err := harness.BuildAuditCommand(ctx, filepath.Join(dir, "avinode-audit"), version); err != nil {
		return nil, "", err
	}
	if v, err = harness.Start(ctx, harness.Options{Binary: binary, Dir: dir, PluginDir: filepath.Join(dir, "plugins"), LogLevel: "info"}); err == nil {
		fmt.Printf("Vault (%s) is at %s\n", filepath.Base(binary), v.Address())
	}
	return v, binary, err
}
