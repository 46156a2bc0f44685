package e2e

import (
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gopkg.in/yaml.v3"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/avinodetest"
)

// There is no cluster here. These tests ask Vault what the examples would have
// the operator and the injector ask.

// resource has the fields that the tests use, of every kind in the examples.
type resource struct {
	Kind     string
	Metadata struct{ Name string }
	Spec     struct {
		Mount, Path  string
		Params       map[string]any
		RefreshAfter time.Duration `yaml:"refreshAfter"`
		Kubernetes   struct {
			ServiceAccount string `yaml:"serviceAccount"`
		}
		Template struct {
			Metadata struct{ Annotations map[string]string }
			Spec     struct {
				ServiceAccountName string `yaml:"serviceAccountName"`
			}
		}
	}
}

func (e *env) kubernetesExample(file, kind string) resource {
	decoder := yaml.NewDecoder(strings.NewReader(e.file("../examples/kubernetes/" + file)))
	for {
		var r resource
		err := decoder.Decode(&r)
		if errors.Is(err, io.EOF) {
			e.Fatalf("%s has no %s", file, kind)
		}
		e.check(err)
		if r.Kind == kind {
			return r
		}
	}
}

func TestKubernetesExamples_CreateTheServiceAccountThatTheyName(t *testing.T) {
	e := &env{T: t}
	for file, named := range map[string]string{
		"injector.yaml":         e.kubernetesExample("injector.yaml", "Deployment").Spec.Template.Spec.ServiceAccountName,
		"secrets-operator.yaml": e.kubernetesExample("secrets-operator.yaml", "VaultAuth").Spec.Kubernetes.ServiceAccount,
	} {
		require.NotEmpty(t, named, file)
		assert.Equal(t, named, e.kubernetesExample(file, "ServiceAccount").Metadata.Name, file)
	}
}

func TestSecretsOperatorExample_ReadsEachMinuteAndThroughAnOutage(t *testing.T) {
	e := newVault(t, nil)
	e.sim.SetLifetime(3 * time.Minute) // It stands for the last minutes of a token.
	e.configure("prod", nil)
	e.sim.SetFault(avinodetest.Down())
	spec := e.kubernetesExample("secrets-operator.yaml", "VaultDynamicSecret").Spec
	operator := e.login("application", e.examplePolicy("application"))

	creds, err := operator.Logical().Write(spec.Mount+"/"+spec.Path, spec.Params)
	require.NoError(t, err)
	e.accepted(tokenOf(creds))
	assert.Empty(t, creds.Warnings)
	assert.Equal(t, 60, creds.LeaseDuration)
	assert.Equal(t, time.Minute, spec.RefreshAfter, "the interval when there is no lease")
}

func TestInjectorExample_RendersBothTokensAndDoesNotExitInAnOutage(t *testing.T) {
	e := newVault(t, nil)
	e.configure("prod", nil)
	annotations := e.kubernetesExample("injector.yaml", "Deployment").Spec.Template.Metadata.Annotations
	assert.Equal(t, "false", annotations["vault.hashicorp.com/template-config-exit-on-retry-failure"])

	dir := e.examples("agent")
	e.save(dir, "token.ctmpl", annotations["vault.hashicorp.com/agent-inject-template-avinode-token"])
	e.save(dir, "headers.ctmpl", annotations["vault.hashicorp.com/agent-inject-template-avinode-api-token"])
	e.newAgent("app", dir).start()
	e.accepted(e.file(dir + "/out/token"))
	assert.Equal(t, apiToken, e.file(dir+"/out/headers"))
}
