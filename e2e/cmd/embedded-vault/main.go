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

func run(args []string) error {
	usage := errors.New("usage: embedded-vault server|agent -config=FILE, or read|write|list [-field=NAME] PATH [KEY=VALUE ...]")
	if len(args) < 2 {
		return usage
	}
	flags := flag.NewFlagSet(args[0], flag.ExitOnError)
	config := flags.String("config", "", "configuration file")
	field := flags.String("field", "", "print only this field")
	flags.Bool("f", false, "write with no data")
	if err := flags.Parse(args[1:]); err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	switch args[0] {
	case "server":
		return server(ctx, *config)
	case "agent":
		return agent(ctx, *config)
	case "read", "write", "list":
		return request(ctx, args[0], *field, flags.Args())
	}
	return usage
}
