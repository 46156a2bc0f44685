package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/vault/audit"
	"github.com/hashicorp/vault/builtin/credential/approle"
	"github.com/hashicorp/vault/builtin/plugin"
	"github.com/hashicorp/vault/helper/namespace"
	"github.com/hashicorp/vault/helper/testhelpers/corehelpers"
	vaulthttp "github.com/hashicorp/vault/http"
	"github.com/hashicorp/vault/internalshared/configutil"
	"github.com/hashicorp/vault/physical/raft"
	"github.com/hashicorp/vault/sdk/logical"
	"github.com/hashicorp/vault/sdk/physical"
	"github.com/hashicorp/vault/sdk/physical/inmem"
	"github.com/hashicorp/vault/vault"
)

// serverConfig is the part of Vault's JSON configuration that the harness writes.
type serverConfig struct {
	Storage  map[string]map[string]string `json:"storage"`
	Listener struct {
		TCP struct {
			Address        string `json:"address"`
			ClusterAddress string `json:"cluster_address"`
		} `json:"tcp"`
	} `json:"listener"`
	APIAddr         string `json:"api_addr"`
	ClusterAddr     string `json:"cluster_addr"`
	PluginDirectory string `json:"plugin_directory"`
	LogLevel        string `json:"log_level"`
}

func server(ctx context.Context, configFile string) error {
	raw, err := os.ReadFile(configFile)
	if err != nil {
		return err
	}
	var cfg serverConfig
	if err := json.Unmarshal(raw, &cfg); err != nil {
		return err
	}
	logger := hclog.NewInterceptLogger(&hclog.LoggerOptions{Level: hclog.LevelFromString(cfg.LogLevel)})
	core, err := newCore(cfg, logger)
	if err != nil {
		return err
	}
	clusterAddr, err := net.ResolveTCPAddr("tcp", cfg.Listener.TCP.ClusterAddress)
	if err != nil {
		return err
	}
	handler := vaulthttp.Handler.Handler(&vault.HandlerProperties{Core: core, ListenerConfig: &configutil.Listener{}})
	core.SetClusterListenerAddrs([]*net.TCPAddr{clusterAddr})
	core.SetClusterHandler(handler)
	if err := logEvents(ctx, core, logger); err != nil {
		return err
	}

	srv := &http.Server{Addr: cfg.Listener.TCP.Address, Handler: handler, ReadHeaderTimeout: 10 * time.Second}
	context.AfterFunc(ctx, func() { _ = srv.Close() })
	if err := srv.ListenAndServe(); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return core.Shutdown()
}

func newCore(cfg serverConfig, logger hclog.Logger) (*vault.Core, error) {
	conf := &vault.CoreConfig{
		Logger:             logger,
		DisableMlock:       true,
		RedirectAddr:       cfg.APIAddr,
		PluginDirectory:    cfg.PluginDirectory,
		BuiltinRegistry:    corehelpers.NewMockBuiltinRegistry(),
		LogicalBackends:    map[string]logical.Factory{"plugin": plugin.Factory},
		CredentialBackends: map[string]logical.Factory{"approle": approle.Factory},
		AuditBackends:      map[string]audit.Factory{"file": audit.NewFileBackend},
	}
	// Vault ticks once a minute, and has no setting for it.
	conf.RollbackPeriod, _ = time.ParseDuration(os.Getenv("EMBEDDED_VAULT_TICK"))

	var err error
	if settings, ok := cfg.Storage["raft"]; ok {
		conf.Physical, err = raft.NewRaftBackend(settings, logger.Named("raft"))
		conf.HAPhysical, _ = conf.Physical.(physical.HABackend)
		conf.StorageType, conf.ClusterAddr = "raft", cfg.ClusterAddr
	} else {
		conf.Physical, err = inmem.NewInmem(nil, logger)
	}
	if err != nil {
		return nil, err
	}
	return vault.NewCore(conf)
}

// logEvents puts the plugin's events in the log, since only Vault Enterprise
// lets a client subscribe to them.
func logEvents(ctx context.Context, core *vault.Core, logger hclog.Logger) error {
	events, _, err := core.Events().Subscribe(ctx, namespace.RootNamespace, "avinode/*", "")
	if err != nil {
		return err
	}
	go func() {
		for e := range events {
			if received, ok := e.Payload.(*logical.EventReceived); ok {
				logger.Info(fmt.Sprintf("event %s %v", received.EventType, received.Event.Metadata.AsMap()))
			}
		}
	}()
	return nil
}
