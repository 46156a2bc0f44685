package e2e

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/url"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// foundToken has the characters that Avinode's tokens are known to have.
const foundToken = "$U5M6SIBXXOJW7FKHOLQBSF52X6@+NJNYTIL6YFOUL6KW7CMAM6SOQN"

func tokenID(token string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(token)))[:16] }

// runTokenID gives the script text, in which <T> stands for foundToken.
func runTokenID(text string, args ...string) (stdout, stderr string, err error) {
	var out, errOut strings.Builder
	cmd := exec.Command("../scripts/token-id.sh", args...)
	cmd.Stdin = strings.NewReader(strings.ReplaceAll(text, "<T>", foundToken))
	cmd.Stdout = &out
	cmd.Stderr = &errOut
	err = cmd.Run()
	return strings.TrimSpace(out.String()), errOut.String(), err
}

func TestTokenIDScript_FindsTheToken(t *testing.T) {
	t.Parallel()
	for name, text := range map[string]string{
		"alone":                 "<T>",
		"from Windows":          "\ufeff<T>\r\n",
		"UTF-16":                "\xff\xfe" + strings.Join(strings.Split(foundToken+"\r\n", ""), "\x00") + "\x00",
		"double quotes":         `"<T>"`,
		"single quotes in code": `'<T>';`,
		"curly quotes":          "“<T>”",
		"header":                "authorization: bearer <T>\r\n",
		"header file":           "Authorization: Bearer <T>\nX-Avinode-ApiToken: 0123456789abcdefghij\nX-Avinode-Product: my-product 1.0\n",
		"environment file":      "AVINODE_BASE_URL='https://a.test/api'\nAVINODE_ACCESS_TOKEN='<T>'\nAVINODE_API_TOKEN='0123456789abcdefghij'\n",
		"process environment":   "A=b\x00ACCESS_TOKEN=<T>\x00C=d\x00",
		"shell variable":        "export TOKEN=<T>",
		"JSON":                  `{"api_token":"0123456789abcdefghij","access_token":"<T>","token_type":"Bearer"}`,
		"JSON header":           `{"Authorization":["Bearer <T>"]}`,
		"YAML":                  "access_token: <T>\nbase_url: https://a.test/api\n",
		"the CLI's table":       "Key  Value\naccess_token  <T>\napi_token  0123456789abcdefghij\ntoken_type  Bearer\n",
		"curl command":          "curl -H 'Authorization: Bearer <T>' https://a.test/api/airports/search",
		"end of a log line":     "2027-03-02T12:00:00.000Z request 550e8400-e29b-41d4 used the Bearer token <T>",
		"start of a sentence":   "<T> was in the build log",
		"twice":                 "Bearer <T>\nBearer <T>\n",
	} {
		t.Run(name, func(t *testing.T) {
			id, stderr, err := runTokenID(text)
			require.NoError(t, err, stderr)
			assert.Equal(t, tokenID(foundToken), id)
			assert.Equal(t, "Hashed 55 characters: $U5M...SOQN\n", stderr)
		})
	}
}

func TestTokenIDScript_TakesAnUnusualTokenAsItIs(t *testing.T) {
	t.Parallel()
	for _, token := range []string{"abc", "dG9rZW4tdGhhdC1pcy1iYXNlNjQ=", `a'b"c\d:e,f%g`, "eyJhbGciOi.eyJzdWIiOi.c2lnbmF0dXJl"} {
		for _, prefix := range []string{"", "Bearer "} {
			t.Run(prefix+token, func(t *testing.T) {
				id, stderr, err := runTokenID(prefix + token + "\n")
				require.NoError(t, err, stderr)
				assert.Equal(t, tokenID(token), id)
			})
		}
	}
}

func TestTokenIDScript_SaysWhyItGivesNoID(t *testing.T) {
	t.Parallel()
	inBase64 := base64.StdEncoding.EncodeToString([]byte(foundToken))
	for name, tc := range map[string]struct{ text, cause string }{
		"empty":             {" \n", "No token"},
		"no token":          {"nothing to see here", "nothing in the input"},
		"two tokens":        {"Bearer <T>\nBearer <T>2\n", "several possible tokens"},
		"two bare tokens":   {"<T>1\n<T>2\n", "several possible tokens"},
		"wrapped line":      {"Bearer " + foundToken[:30] + "\n" + foundToken[30:], "split across lines"},
		"API token":         {"X-Avinode-ApiToken: 0123456789abcdefghij", "API token"},
		"Vault token":       {"hvs." + strings.Repeat("A", 24), "Vault token"},
		"audit hash":        {`"access_token":"hmac-sha256:0123456789abcdef"`, "audit log"},
		"token ID":          {"0123456789abcdef", "token_id already"},
		"cut short":         {"Bearer " + foundToken[:20] + "...", "cut short"},
		"percent-encoded":   {url.QueryEscape(foundToken), "percent-encoded"},
		"JSON escape":       {`{"access_token":"` + strings.ReplaceAll(foundToken, "+", `\u002B`) + `"}`, "escapes"},
		"JSON in JSON":      {`{"log":"{\"access_token\":\"<T>\"}"}`, "escapes"},
		"base64":            {inBase64, "base64"},
		"Kubernetes Secret": {"data:\n  access_token: dG9rZW4tdGhhdC1pcy1iYXNlNjQ=\nkind: Secret\n", "base64"},
		"form":              {"access_token=<T>&expires_in=60", "starts or ends"},
		"unknown variable":  {"AUTH=<T>", "starts or ends"},
		"one quote":         {`<T>"`, "starts or ends"},
		"Go's map":          {"map[Authorization:[Bearer <T>]]", "starts or ends"},
		"full stop":         {"We found <T>.", "full stop"},
	} {
		t.Run(name, func(t *testing.T) {
			id, stderr, err := runTokenID(tc.text)
			assert.Error(t, err)
			assert.Empty(t, id)
			assert.Contains(t, stderr, tc.cause)
			assert.NotContains(t, stderr, foundToken[1:20])
		})
	}
}

func TestTokenIDScript_ExactTakesTheInputAsTheToken(t *testing.T) {
	t.Parallel()
	id, stderr, err := runTokenID("\"a%24b\"\r\n", "--exact")
	require.NoError(t, err, stderr)
	assert.Equal(t, tokenID(`"a%24b"`), id)
	assert.Equal(t, "Hashed 7 characters: \"...\"\n", stderr, "little of a short token is shown")

	_, stderr, err = runTokenID("Bearer <T>", "--exact")
	assert.Error(t, err)
	assert.Contains(t, stderr, "nothing else")
}
