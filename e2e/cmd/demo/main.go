// Command demo runs the plugin in a throwaway Vault against the Avinode
// simulator, and shows each step as the vault command that does it.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/hashicorp/vault/api"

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

	var sim *avinodetest.Simulator
	if settings == nil {
		c := avinodetest.Client{ID: "demo", Secret: "demo-secret", Method: "client_secret_post", APIToken: "demo-api-token"}
		sim = avinodetest.New(c).Start()
		defer sim.Close()
		fmt.Println("The Avinode simulator is at", sim.URL)
		settings = map[string]any{
			"client_id": c.ID, "client_secret": c.Secret, "auth_method": c.Method, "api_token": c.APIToken,
			"base_url": sim.URL, "ca_cert": sim.CACert,
		}
	}
	if err := setUp(ctx, v, dir, settings); err != nil {
		return err
	}
	if err := useToken(ctx, v, sim); err != nil || !stay {
		return err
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
	if err := harness.BuildPlugin(ctx, filepath.Join(dir, harness.PluginName), version); err != nil {
		return nil, "", err
	}
	if v, err = harness.Start(ctx, harness.Options{Binary: binary, Dir: dir, PluginDir: dir, LogLevel: "info"}); err == nil {
		fmt.Printf("Vault (%s) is at %s\n", filepath.Base(binary), v.Address())
	}
	return v, binary, err
}

func setUp(ctx context.Context, v *harness.Vault, dir string, settings map[string]any) error {
	sum, err := harness.SHA256(filepath.Join(dir, harness.PluginName))
	if err != nil {
		return err
	}
	fmt.Printf("\n$ vault plugin register -sha256=%s -command=%s secret avinode\n", sum, harness.PluginName)
	if err := v.Register(ctx, "avinode", harness.PluginName); err != nil {
		return err
	}
	fmt.Println("\n$ vault secrets enable avinode")
	if err := v.Mount(ctx, "avinode", "avinode"); err != nil {
		return err
	}
	fmt.Print("\n$ vault write avinode/config/demo")
	files := map[string]string{"client_secret": "@secret.txt", "api_token": "@api-token.txt", "ca_cert": "@ca.pem"}
	for _, field := range slices.Sorted(maps.Keys(settings)) {
		shown := settings[field]
		if file, ok := files[field]; ok {
			shown = file
		}
		fmt.Printf(" \\\n    %s=%s", field, shown)
	}
	fmt.Println()
	_, err = v.Logical().WriteWithContext(ctx, "avinode/config/demo", settings)
	return err
}

// useToken reads twice and calls the simulator. With real credentials there is
// no simulator: it calls nobody, and hides the tokens.
func useToken(ctx context.Context, v *harness.Vault, sim *avinodetest.Simulator) error {
	var reads [2]*api.Secret
	for i := range reads {
		fmt.Println("\n$ vault read avinode/creds/demo")
		creds, err := v.Logical().ReadWithContext(ctx, "avinode/creds/demo")
		if err != nil {
			return err
		}
		fmt.Printf("%-16s%ds\n", "lease_duration", creds.LeaseDuration)
		for _, field := range slices.Sorted(maps.Keys(creds.Data)) {
			value := creds.Data[field]
			if sim == nil && strings.HasSuffix(field, "_token") {
				value = "(not shown)"
			}
			fmt.Printf("%-16s%v\n", field, value)
		}
		reads[i] = creds
	}
	if sim == nil {
		return nil
	}
	token, apiToken := fmt.Sprint(reads[0].Data["access_token"]), fmt.Sprint(reads[0].Data["api_token"])
	status, err := sim.CallAPI(ctx, token, apiToken)
	if err != nil {
		return err
	}
	fmt.Printf("\nGET %s/airports/search with that token: HTTP %d\nToken requests that Avinode saw: %d\n", sim.URL, status, sim.Requests())
	if status != http.StatusOK || reads[1].Data["access_token"] != token || sim.Requests() != 1 {
		return errors.New("both reads should have shared one token that the API accepts")
	}
	return nil
}
