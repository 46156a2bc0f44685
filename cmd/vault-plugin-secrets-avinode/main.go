// Command vault-plugin-secrets-avinode is the plugin binary that Vault runs.
package main

import (
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/vault/sdk/plugin"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/backend"
)

// version is the one that was set at link time, or else the module's, which go
// install records.
func version(linked string, build *debug.BuildInfo) string {
	if linked == "v0.0.0-dev" && build != nil && strings.HasPrefix(build.Main.Version, "v") {
		return build.Main.Version
	}
	return linked
}

func main() {
	build, _ := debug.ReadBuildInfo()
	backend.Version = version(backend.Version, build)
	printVersion := flag.Bool("version", false, "print the version and exit")
	flag.Parse()
	if *printVersion {
		fmt.Println("vault-plugin-secrets-avinode", backend.Version)
		return
	}

	// Log rotation often sends this to every process with "vault" in its name.
	signal.Ignore(syscall.SIGHUP)

	// net/http logs stray bytes from a server, which could echo a secret.
	log.SetOutput(io.Discard)

	if err := plugin.ServeMultiplex(&plugin.ServeOpts{BackendFactoryFunc: backend.Factory}); err != nil {
		hclog.Default().Error("plugin shutting down", "error", err)
		os.Exit(1)
	}
}
