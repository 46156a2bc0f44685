// Command embedded-vault stands in for the vault binary where none is
// installed. It links Vault's own core, HTTP API and Agent template engine,
// and takes the few vault commands that the tests and scripts use. It is not
// for production.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(2)
	}
}

const usage = `usage: embedded-vault server|agent -config=FILE
       embedded-vault read|write|list|delete [-field=NAME] [-format=json|raw] PATH [KEY=VALUE ...]
       embedded-vault path-help PATH
       embedded-vault audit enable TYPE [KEY=VALUE ...]
       embedded-vault plugin register|deregister|list [FLAG ...] secret [NAME]
       embedded-vault secrets enable|tune|disable|list [FLAG ...] [NAME]`

func run(args []string) error {
	if len(args) < 2 {
		return errors.New(usage)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	switch args[0] {
	case "server":
		return server(ctx, configFlag(args))
	case "agent":
		return agent(ctx, configFlag(args))
	case "read", "write", "list", "delete":
		return request(ctx, args[0], args[1:])
	case "path-help":
		return pathHelp(ctx, args[1])
	}
	return administer(ctx, args[0]+" "+args[1], args[2:])
}

func configFlag(args []string) string {
	flags := flag.NewFlagSet(args[0], flag.ExitOnError)
	config := flags.String("config", "", "configuration file")
	_ = flags.Parse(args[1:])
	return *config
}
