package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/hashicorp/vault/api"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// incident is a leaker that keeps trying to get secrets, beside an innocent
// application. Both run the example's Agent.
type incident struct {
	*reader
	innocent, leaker *agent

	// What the leaker holds.
	vaultTokens, accessTokens, apiTokens []string
	clientSecret                         string
}

func (in *incident) begin(r *reader) {
	in.reader = r
	r.install()
	r.preferJSON()
	in.innocent = r.newAgent("innocent", r.examples("agent"))
	in.leaker = r.newAgent("leaker", r.examples("agent"))
	in.innocent.start()
	in.leaker.start()
	in.leakerTriesAgain()
	require.NotEmpty(r, in.accessTokens, "the leaker starts with a token")
	r.actAs("responder")
}

func (in *incident) leakerLogsIn() (*api.Secret, error) {
	return in.vault.Logical().Write("auth/approle/login", data{"role_id": in.leaker.roleID, "secret_id": in.leaker.secretID})
}

// leakerTriesAgain has it log in, and take all that Vault and Avinode will give.
func (in *incident) leakerTriesAgain() {
	if login, err := in.leakerLogsIn(); err == nil {
		in.vaultTokens = append(in.vaultTokens, login.Auth.ClientToken)
	}
	for _, vaultToken := range in.vaultTokens {
		if creds, err := in.readWith(vaultToken); err == nil {
			in.accessTokens = append(in.accessTokens, tokenOf(creds))
			in.apiTokens = append(in.apiTokens, fmt.Sprint(creds.Data["api_token"]))
		}
	}
	if token := in.askAvinode(); token != "" {
		in.accessTokens = append(in.accessTokens, token)
	}
}

func (in *incident) readWith(vaultToken string) (*api.Secret, error) {
	return in.with(vaultToken).Read("avinode/creds/prod")
}

// askAvinode returns the token that the leaker's client secret brings, if any.
func (in *incident) askAvinode() string {
	form := url.Values{"grant_type": {"client_credentials"}, "client_id": {client.ID}, "client_secret": {in.clientSecret}}
	req, err := http.NewRequest(http.MethodPost, in.sim.URL+"/oauth/token", strings.NewReader(form.Encode()))
	in.check(err)
	req.Header = http.Header{"Accept": {"application/json"}, "Content-Type": {"application/x-www-form-urlencoded"}}
	resp, err := in.sim.HTTPClient().Do(req)
	in.check(err)
	defer resp.Body.Close()
	var answer struct {
		AccessToken string `json:"access_token"`
	}
	in.check(json.NewDecoder(resp.Body).Decode(&answer))
	return answer.AccessToken
}

// step lets the leaker try again just before a block, and just after it.
func (in *incident) step(before func(), check func(printed string)) step {
	return step{
		before: func(*reader) {
			if before != nil {
				before()
			}
			in.leakerTriesAgain()
		},
		check: func(_ *reader, printed string) {
			in.leakerTriesAgain()
			check(printed)
		},
	}
}

func (in *incident) checkLoginDenied(string) {
	_, err := in.leakerLogsIn()
	assert.Equal(in, http.StatusForbidden, statusOf(err), "the leaker's login")
}

func (in *incident) checkVaultTokensDenied(string) {
	for _, vaultToken := range in.vaultTokens {
		_, err := in.readWith(vaultToken)
		assert.Equal(in, http.StatusForbidden, statusOf(err), "the leaker's read")
	}
}

func (in *incident) checkVaultHasALiveToken(printed string) {
	token := in.token("prod")
	in.accepted(token)
	assert.Contains(in, printed, "got token "+tokenID(token))
}

// replaceAPIToken is the last block of both runbooks, and the step that follows it.
func (in *incident) replaceAPIToken() step {
	before := func() { in.save(in.dir, "new-api-token.txt", otherAPIToken+"\n") }
	return in.step(before, func(string) {
		in.sim.ReplaceAPIToken(otherAPIToken)
		in.apiToken = otherAPIToken
		in.innocent.start()
		in.leaker.launch()
		in.checkItIsOver()
	})
}

func (in *incident) checkItIsOver() {
	in.eventually(30*time.Second, "the leaker's Agent to be denied", func() bool {
		return strings.Contains(in.leaker.process.Log(), "Code: 403")
	})
	in.leakerTriesAgain()
	in.checkVaultTokensDenied("")
	for _, token := range append(in.accessTokens, in.file(in.leaker.dir+"/out/token")) {
		assert.False(in, in.sim.Live(token), "the leaker has a live token")
	}
	assert.NotContains(in, in.apiTokens, otherAPIToken)
	assert.NotContains(in, in.file(in.leaker.dir+"/out/headers"), otherAPIToken)

	in.accepted(in.file(in.innocent.dir + "/out/token"))
	assert.Contains(in, in.file(in.innocent.dir+"/out/headers"), otherAPIToken)
}

func tokenLeak() walkthrough {
	in := &incident{}
	var search string
	// pickRows is the responder, who takes the entity and the accessor from the search's rows.
	pickRows := func(printed string) {
		search = in.lastBlock
		for row := range strings.Lines(printed) {
			cells := strings.Split(row, "\t")
			name, entity, accessor, role := cells[1], cells[2], cells[3], strings.TrimSpace(cells[6])
			if role == "leaker" {
				in.placeholders["THE_ENTITY"] = entity
			}
			if name == "token-leaker" {
				in.placeholders["THE_ACCESSOR"] = accessor
			}
		}
		assert.Contains(in, in.placeholders, "THE_ENTITY", printed)
		assert.Contains(in, in.placeholders, "THE_ACCESSOR", printed)
	}
	return walkthrough{
		name: "a token leaks",
		page: "docs/security.md",
		setUp: func(r *reader) {
			in.begin(r)
			r.reachNodes(r.env)
			withNoEntity := r.login("leaker", r.examplePolicy("application"))
			parent := r.login("parent", r.examplePolicy("application")+`path "auth/token/create" { capabilities = ["update"] }`)
			batch := r.must(parent.Logical().Write("auth/token/create", data{"type": "batch"})).Auth.ClientToken
			in.vaultTokens = append(in.vaultTokens, withNoEntity.Token(), batch)
			r.save(r.dir, "found-token.txt", r.file(in.leaker.dir+"/out/headers"))
		},
		sections: []section{{"If a token leaks", []step{
			in.step(nil, pickRows),
			in.step(nil, in.checkLoginDenied),
			in.step(func() { in.actAs("responder", "token-revoker") }, func(printed string) {
				assert.Contains(in, printed, "revoked: yes")
				assert.Contains(in, in.run(in.lastBlock), "revoked: no", "for a Vault token that is gone")
				in.revokeTheBatchTokensParent(search)
				in.checkVaultTokensDenied(printed)
				in.actAs("responder")
			}),
			in.step(func() { in.sim.RevokeTokens() }, in.checkVaultHasALiveToken),
			in.replaceAPIToken(),
		}}},
	}
}

// revokeTheBatchTokensParent runs the last block again, with the accessor that search names.
func (in *incident) revokeTheBatchTokensParent(search string) {
	printed := in.run("{\n" + search + "} 2>&1")
	parent := regexp.MustCompile(`has a parent with the accessor (\S+)\.`).FindStringSubmatch(printed)
	require.NotNil(in, parent, printed)
	assert.Contains(in, in.run(strings.ReplaceAll(in.lastBlock, in.placeholders["THE_ACCESSOR"], parent[1])), "revoked: yes")
}

func (in *incident) leakerEntity() string {
	login, err := in.leakerLogsIn()
	in.check(err)
	return login.Auth.EntityID
}

func clientSecretLeak() walkthrough {
	in := &incident{clientSecret: secret}
	revokeSecretThenTokens := func() {
		require.NotEmpty(in, in.askAvinode(), "the old secret works until it is revoked")
		in.revokeOldSecret()
		in.leakerTriesAgain()
		in.sim.RevokeTokens()
	}
	return walkthrough{
		name: "a client secret leaks",
		page: "docs/security.md",
		setUp: func(r *reader) {
			in.begin(r)
			r.placeholders["THE_ENTITY"] = in.leakerEntity()
		},
		sections: []section{{"If a client secret leaks", []step{
			in.step(nil, in.checkLoginDenied),
			in.step(func() { in.makeNewSecret() }, func(printed string) { in.checkExpiryRecorded(printed) }),
			in.step(revokeSecretThenTokens, in.checkVaultHasALiveToken),
			in.replaceAPIToken(),
		}}},
	}
}
