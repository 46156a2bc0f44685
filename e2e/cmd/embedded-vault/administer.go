package main

import (
	"context"
	"errors"
	"flag"

	"github.com/hashicorp/vault/api"
)

// administer is the commands with which the manual installs the plugin, with the
// flags that it gives them.
func administer(ctx context.Context, command string, args []string) error {
	flags := flag.NewFlagSet(command, flag.ExitOnError)
	sha256 := flags.String("sha256", "", "the plugin's digest")
	file := flags.String("command", "", "the plugin's file")
	sealWrap := flags.Bool("seal-wrap", false, "seal-wrap the mount")
	inClear := flags.String("audit-non-hmac-response-keys", "", "a field for the audit log to show")
	_ = flags.Parse(args)
	client, err := newClient()
	if err != nil {
		return err
	}
	config := api.MountConfigInput{AuditNonHMACResponseKeys: []string{*inClear}}
	switch {
	case command == "plugin register" && flags.Arg(0) == "secret":
		plugin := &api.RegisterPluginInput{Type: api.PluginTypeSecrets, Name: flags.Arg(1), Command: *file, SHA256: *sha256}
		return client.Sys().RegisterPluginWithContext(ctx, plugin)
	case command == "secrets enable":
		return client.Sys().MountWithContext(ctx, flags.Arg(0), &api.MountInput{Type: flags.Arg(0), SealWrap: *sealWrap, Config: config})
	case command == "secrets tune":
		tune := api.TuneMountConfigInput{AuditNonHMACResponseKeys: &config.AuditNonHMACResponseKeys}
		return client.Sys().TuneMountAllowNilWithContext(ctx, flags.Arg(0), tune)
	}
	return errors.New(usage)
}
