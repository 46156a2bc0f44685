package input

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestPlaceholderHint_NamesWhatIsPlainlyNoSecret(t *testing.T) {
	for kind, values := range map[string][]string{
		"placeholder": {
			"${AVINODE_API_TOKEN}", "$AVINODE_API_TOKEN", "$TOKEN", "$env:API_TOKEN", "$(apiToken)", "$(cat token.txt)", "%API_TOKEN%",
			"{{ api_token }}", "${{ secrets.API_TOKEN }}", "#{ApiToken}", "((api-token))", "__API_TOKEN__", "<no value>", "<api token>",
			"YOUR_API_TOKEN", "changeme", "null", "None", "Bearer undefined", "Bearer ${TOKEN}", "https://hook.test/services/${PATH}/a",
			"https://hook.test/run?sig={{sig}}&v=1", "<app.Secret object at 0x7f3c2a1b2c10>", "Array", "NaN",
		},
		"placeholder, or what a program prints": {
			"System.Security.SecureString", "Bearer System.Security.SecureString", "System.Management.Automation.PSCredential",
			"System.Object[]", "System.Byte[]", "System.Collections.Generic.List`1[System.String]", "@{Name=a; Value=b}",
			"Microsoft.Azure.Commands.KeyVault.Models.PSKeyVaultSecret", "System.Threading.Tasks.Task`1[System.String]",
			"[object Object]", "[object Promise]", "Bearer [object Object]", "https://hook.test/services/[object Object]", "[Function: getToken]",
			"Promise { 'a' }", "Calling [toString] on an [Output<T>] is not supported.",
			"java.lang.Object@1b6d3586", "com.example.Vault$Secret@4554617c", "[C@74a14482", "[Ljava.lang.String;@1540e19d", "Optional[abc]",
			"<class 'str'>", "<_io.TextIOWrapper name='token' mode='r' encoding='UTF-8'>", "SecretStr('**********')", "b'abc'",
			"#<Secret:0x000055d0c8a1b2c0>", "HASH(0x55d0c8a1b2c0)", "My::Secret=HASH(0x55d0c8a1b2c0)", "Resource id #3",
			"%!s(*string=0xc000014070)", "&{abc}", "map[token:abc]",
		},
		"mask": {
			"********", "abcd****wxyz", "••••••", "xxxxxxxx", "[REDACTED]", "(sensitive value)", "Bearer ***",
			"VALUE_SPECIFIED_IN_NO_LOG_PARAMETER", "hmac-sha256:0a1b2c", "https://hook.test/services/****",
		},
		"file's name": {
			"api-token.txt", "@api-token.txt", "/run/secrets/avinode", "./secret", "~/secret", `C:\Users\a\secret`, "file:///etc/secret",
		},
	} {
		for _, value := range values {
			t.Run(value, func(t *testing.T) {
				hint := PlaceholderHint("api_token", value)
				assert.True(t, strings.HasPrefix(hint, "api_token looks like"), "got %q, want a %s", hint, kind)
				assert.Contains(t, hint, kind)
				assert.NotContains(t, hint, value)
			})
		}
	}
}

func TestPlaceholderHint_LeavesSecretsAlone(t *testing.T) {
	for _, value := range []string{
		"", "$0m3_eX@mp1e_0f+TOk3n", "$U5M6SIBXXOJW7FKHOLQBSF52X6", "a$(b)c", "a${b}c", "@Zq7w4X9kLm3p", "/Zq7w/4X9kLm3p+==", "Zq7%41w%4X9",
		"a*b**c", "eyJhbGciOi.eyJzdWIiOi.c2ln", "550e8400-e29b-41d4-a716-446655440000", "Basic dXNlcjpwYXNz", "https://hook.test/events.json",
		"ya29.a0AfH6SMBx", "SG.Zq7w4X9k.Lm3pRv8", "Abc.Def.Ghi", "System.a8Zq7w4X9k", "System.Zq7w4X9kLm3p.Rv8", "Systems.Security",
		"ab.Cd@Zq7w4X9k", "1000.8cb99d.9a4b1f", "Bearer v4.public.eyJkYXRh", "https://prod.westus.logic.azure.com/workflows/a.B/run?sp=%2Fa",
	} {
		t.Run(value, func(t *testing.T) {
			hint := PlaceholderHint("api_token", value)
			assert.Empty(t, hint)
		})
	}
}
