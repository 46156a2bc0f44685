package auditlog_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditlog"
)

func TestMetadata_TakesValuesThatALogStoreHasRetyped(t *testing.T) {
	request, _ := aRead("vault")
	entries, problems := read(strings.Replace(request, `"metadata":{`, `"metadata":{"run":12,"protected":true,"none":null,`, 1))
	require.Empty(t, problems)
	want := map[string]string{"role_name": "billing", "run": "12", "protected": "true", "none": ""}
	assert.Equal(t, want, entries[0].Auth.Metadata.All.Values())
}

func TestPolicyResults_NamesEachPolicyWithItsNamespace(t *testing.T) {
	for name, tc := range map[string]struct {
		policies string
		want     []string
	}{
		"the root":         {`[{"type":""},{"name":"a","namespace_id":"root"},{"name":"b"}]`, []string{"a", "b"}},
		"a namespace":      {`[{"name":"a","namespace_id":"5ecOx","namespace_path":"eu/"}]`, []string{"eu/a"}},
		"an older server":  {`[{"name":"a","namespace_id":"5ecOx"}]`, []string{"5ecOx/a"}},
		"not a list":       {`"a"`, nil},
		"not wholly valid": {`[{"name":"a"},{"name":1}]`, nil},
	} {
		t.Run(name, func(t *testing.T) {
			assert.Equal(t, tc.want, auditlog.PolicyResults(`{"granting_policies":`+tc.policies+`}`).Granting())
		})
	}
}
