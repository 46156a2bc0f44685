package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"strings"

	"github.com/hashicorp/vault/api"
)

// These are the commands with which the manual installs, upgrades, audits and removes the plugin.
// Each takes only flags that the same command of Vault's own CLI has.

func administer(ctx context.Context, command string, args []string) error {
	client, err := newClient()
	if err != nil {
		return err
	}
	flags := flag.NewFlagSet(command, flag.ExitOnError)
	switch command {
	case "audit enable":
		return enableAudit(ctx, client, args)
	case "plugin register":
		return registerPlugin(ctx, client, flags, args)
	case "plugin deregister":
		return deregisterPlugin(ctx, client, flags, args)
	case "plugin list":
		return listPlugins(ctx, client)
	case "secrets list":
		return listMounts(ctx, client)
	case "secrets disable":
		_ = flags.Parse(args)
		return client.Sys().UnmountWithContext(ctx, flags.Arg(0))
	case "secrets enable":
		return enableSecrets(ctx, client, flags, args)
	case "secrets tune":
		return tuneSecrets(ctx, client, flags, args)
	}
	return errors.New(usage)
}

func enableAudit(ctx context.Context, client *api.Client, args []string) error {
	if len(args) == 0 {
		return errors.New(usage)
	}
	device := &api.EnableAuditOptions{Type: args[0], Options: map[string]string{}}
	for _, option := range args[1:] {
		name, value, _ := strings.Cut(option, "=")
		device.Options[name] = value
	}
	return client.Sys().EnableAuditWithOptionsWithContext(ctx, device.Type, device)
}

func registerPlugin(ctx context.Context, client *api.Client, flags *flag.FlagSet, args []string) error {
	plugin := &api.RegisterPluginInput{Type: api.PluginTypeSecrets}
	flags.StringVar(&plugin.SHA256, "sha256", "", "the plugin's digest")
	flags.StringVar(&plugin.Command, "command", "", "the plugin's file")
	flags.StringVar(&plugin.Version, "version", "", "the plugin's version")
	_ = flags.Parse(args)
	if flags.NArg() != 2 || flags.Arg(0) != "secret" {
		return errors.New(usage)
	}
	plugin.Name = flags.Arg(1)
	return client.Sys().RegisterPluginWithContext(ctx, plugin)
}

func deregisterPlugin(ctx context.Context, client *api.Client, flags *flag.FlagSet, args []string) error {
	plugin := &api.DeregisterPluginInput{Type: api.PluginTypeSecrets}
	flags.StringVar(&plugin.Version, "version", "", "the plugin's version")
	_ = flags.Parse(args)
	if flags.NArg() != 2 || flags.Arg(0) != "secret" {
		return errors.New(usage)
	}
	plugin.Name = flags.Arg(1)
	return client.Sys().DeregisterPluginWithContext(ctx, plugin)
}

func listPlugins(ctx context.Context, client *api.Client) error {
	plugins, err := client.Sys().ListPluginsWithContext(ctx, &api.ListPluginsInput{Type: api.PluginTypeSecrets})
	if err != nil {
		return err
	}
	for _, plugin := range plugins.Details {
		fmt.Println(plugin.Name, plugin.Version)
	}
	return nil
}

func listMounts(ctx context.Context, client *api.Client) error {
	mounts, err := client.Sys().ListMountsWithContext(ctx)
	if err != nil {
		return err
	}
	for path, mount := range mounts {
		fmt.Println(path, mount.Type)
	}
	return nil
}

const inClearFlag = "audit-non-hmac-response-keys"

func enableSecrets(ctx context.Context, client *api.Client, flags *flag.FlagSet, args []string) error {
	mount := &api.MountInput{}
	flags.BoolVar(&mount.SealWrap, "seal-wrap", false, "seal-wrap the mount")
	flags.Func(inClearFlag, "a field for the audit log to show", func(field string) error {
		mount.Config.AuditNonHMACResponseKeys = append(mount.Config.AuditNonHMACResponseKeys, field)
		return nil
	})
	_ = flags.Parse(args)
	mount.Type = flags.Arg(0)
	return client.Sys().MountWithContext(ctx, mount.Type, mount)
}

func tuneSecrets(ctx context.Context, client *api.Client, flags *flag.FlagSet, args []string) error {
	var tune api.TuneMountConfigInput
	var inClear []string
	flags.Func(inClearFlag, "a field for the audit log to show", func(field string) error {
		inClear = append(inClear, field)
		tune.AuditNonHMACResponseKeys = &inClear
		return nil
	})
	flags.Func("plugin-version", "the version to run after a reload", func(version string) error {
		tune.PluginVersion = &version
		return nil
	})
	_ = flags.Parse(args)
	return client.Sys().TuneMountAllowNilWithContext(ctx, flags.Arg(0), tune)
}

func pathHelp(ctx context.Context, path string) error {
	client, err := newClient()
	if err != nil {
		return err
	}
	help, err := client.HelpWithContext(ctx, path)
	if err != nil {
		return err
	}
	fmt.Println(help.Help)
	return nil
}
