// Command vault-plugin-secrets-avinode is the plugin binary that Vault runs.
package main

import (
	"flag"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/vault/sdk/plugin"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/backend"
)

func main() {
	version := flag.Bool("version", false, "print the version and exit")
	flag.Parse()
	if *version {
		fmt.Println("vault-plugin-secrets-avinode", backend.Version)
		return
	}

	// net/http logs stray bytes from a server, which could echo a secret.
	log.SetOutput(io.Discard)

	if err := plugin.ServeMultiplex(&plugin.ServeOpts{BackendFactoryFunc: backend.Factory}); err != nil {
		hclog.Default().Error("plugin shutting down", "error", err)
		os.Exit(1)
	}
}
