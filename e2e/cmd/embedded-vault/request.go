package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"

	kvbuilder "github.com/hashicorp/go-secure-stdlib/kv-builder"
	"github.com/hashicorp/vault/api"
)

// newClient makes no retries unless asked to, like Vault's CLI.
func newClient() (*api.Client, error) {
	client, err := api.NewClient(nil)
	if err == nil && os.Getenv(api.EnvVaultMaxRetries) == "" {
		client.SetMaxRetries(0)
	}
	return client, err
}

// request is vault read, write or list. It prints JSON, or one field bare.
func request(ctx context.Context, verb string, args []string) error {
	flags := flag.NewFlagSet(verb, flag.ExitOnError)
	field := flags.String("field", "", "print only this field")
	flags.Bool("f", false, "write with no data")
	_ = flags.Parse(args)
	args = flags.Args()
	if len(args) == 0 {
		return errors.New("no path given")
	}
	client, err := newClient()
	if err != nil {
		return err
	}
	data := kvbuilder.Builder{Stdin: os.Stdin}
	if err := data.Add(args[1:]...); err != nil {
		return err
	}
	var secret *api.Secret
	switch verb {
	case "write":
		secret, err = client.Logical().WriteWithContext(ctx, args[0], data.Map())
	case "list":
		secret, err = client.Logical().ListWithContext(ctx, args[0])
	default:
		query := map[string][]string{}
		for key, value := range data.Map() {
			query[key] = []string{fmt.Sprint(value)}
		}
		secret, err = client.Logical().ReadWithDataWithContext(ctx, args[0], query)
	}
	switch {
	case err != nil:
		return err
	case secret == nil && verb == "write":
		return nil
	case secret == nil:
		return fmt.Errorf("no value found at %s", args[0])
	case *field == "":
		out := json.NewEncoder(os.Stdout)
		out.SetIndent("", "  ")
		return out.Encode(secret)
	case secret.Data[*field] == nil:
		return fmt.Errorf("field %q is not present", *field)
	}
	fmt.Print(secret.Data[*field])
	return nil
}
