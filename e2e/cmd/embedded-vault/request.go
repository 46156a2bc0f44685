package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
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

// request is vault read, write, list or delete. It prints JSON, or one field.
func request(ctx context.Context, verb string, args []string) error {
	flags := flag.NewFlagSet(verb, flag.ExitOnError)
	field := flags.String("field", "", "print only this field")
	format := flags.String("format", os.Getenv("VAULT_FORMAT"), "raw for a read, or json for a field in quotes")
	force := flags.Bool("f", false, "write with no data")
	detailed := flags.Bool("detailed", false, "list with key_info")
	_ = flags.Parse(args)
	args = flags.Args()
	if len(args) == 0 {
		return errors.New("no path given")
	}
	if verb == "write" && len(args) == 1 && !*force {
		return errors.New("must supply data or use -f")
	}
	client, err := newClient()
	if err != nil {
		return err
	}
	if verb == "read" && *format == "raw" {
		return readRaw(ctx, client, args[0])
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
	case "delete":
		_, err = client.Logical().DeleteWithContext(ctx, args[0])
		return err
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
	case verb == "list" && !*detailed:
		return printJSON(secret.Data["keys"])
	case *field == "":
		return printJSON(secret)
	case secret.Data[*field] == nil:
		return fmt.Errorf("field %q is not present", *field)
	case *format == "json":
		return printJSON(secret.Data[*field])
	}
	fmt.Print(secret.Data[*field])
	return nil
}

func printJSON(value any) error {
	out := json.NewEncoder(os.Stdout)
	out.SetIndent("", "  ")
	return out.Encode(value)
}

func readRaw(ctx context.Context, client *api.Client, path string) error {
	resp, err := client.Logical().ReadRawWithContext(ctx, path)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	_, err = io.Copy(os.Stdout, resp.Body)
	return err
}
