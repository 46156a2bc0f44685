//go:build !noagent

package main

import (
	"context"
	"os"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/vault/api"
	"github.com/hashicorp/vault/command/agent/config"
	"github.com/hashicorp/vault/command/agent/template"
	"github.com/hashicorp/vault/command/agentproxyshared/auth"
	"github.com/hashicorp/vault/command/agentproxyshared/auth/approle"
)

// agent runs Vault Agent's AppRole login and its template engine.
func agent(ctx context.Context, configFile string) error {
	cfg, err := config.LoadConfigFile(configFile)
	if err != nil {
		return err
	}
	client, err := api.NewClient(nil)
	if err != nil {
		return err
	}
	// As in Vault Agent, VAULT_ADDR overrides the file.
	if os.Getenv(api.EnvVaultAddress) != "" {
		cfg.Vault.Address = client.Address()
	}
	if err := client.SetAddress(cfg.Vault.Address); err != nil {
		return err
	}
	logger, login := hclog.Default(), cfg.AutoAuth.Method
	method, err := approle.NewApproleAuthMethod(&auth.AuthConfig{Logger: logger, MountPath: login.MountPath, Config: login.Config})
	if err != nil {
		return err
	}
	handler := auth.NewAuthHandler(&auth.AuthHandlerConfig{Logger: logger, Client: client, EnableTemplateTokenCh: true})
	templates := template.NewServer(&template.ServerConfig{Logger: logger, AgentConfig: cfg, LogLevel: hclog.Info, LogWriter: os.Stderr})

	done := make(chan error, 2)
	go func() { done <- handler.Run(ctx, method) }()
	go func() {
		done <- templates.Run(ctx, handler.TemplateTokenCh, cfg.Templates, handler.AuthInProgress, handler.InvalidToken)
	}()
	for {
		select {
		case <-handler.OutputCh: // There are no sinks to take the token.
		case err := <-done:
			return err
		}
	}
}
