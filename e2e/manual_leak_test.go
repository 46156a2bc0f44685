package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/hashicorp/vault/api"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const tokenRunbook = "If a token leaks"

// The sh blocks of tokenRunbook.
const (
	findTheLeaker = iota
	disableTheEntity
	fetchANewToken
	searchForTheNewToken
	storeTheAPIToken
)

// holder is a row of the audit search.
type holder struct{ time, name, entity, accessor, role string }

func (h holder) is(nameOrRole string) bool { return h.name == nameOrRole || h.role == nameOrRole }

func holders(printed string) []holder {
	var all []holder
	for line := range strings.Lines(printed) {
		if cells := strings.Split(strings.TrimSpace(line), "\t"); len(cells) == 7 && cells[0] != "TIME" {
			all = append(all, holder{time: cells[0], name: cells[1], entity: cells[2], accessor: cells[3], role: cells[6]})
		}
	}
	return all
}

// pickRow is the responder, who knows the leaker by its name or role.
func (r *reader) pickRow(printed, leaker string) {
	for _, h := range holders(printed) {
		if h.is(leaker) {
			r.placeholders["THE_ENTITY"] = h.entity
			r.placeholders["THE_ACCESSOR"] = h.accessor
			return
		}
	}
	r.Fatalf("%s has no row in:\n%s", leaker, printed)
}

// noteTheIDs takes them from what step 3 printed, and returns the new token's.
func (r *reader) noteTheIDs(printed string) string {
	ids := regexp.MustCompile(`(?s)([0-9a-f]{16}).*got token (\w+)`).FindStringSubmatch(printed)
	require.NotNil(r, ids, printed)
	r.placeholders["THE_IDS"] = ids[1] + " " + ids[2]
	return ids[2]
}

// searchAgain is step 4.
func (r *reader) searchAgain() string { return r.try(tokenRunbook, searchForTheNewToken) }

// rowsSince picks those of a complete search that are later than the leaker's cut-off.
func (r *reader) rowsSince(cutOff time.Time, printed string) (rows []holder) {
	require.NotContains(r, printed, "may be incomplete")
	for _, h := range holders(printed) {
		at, err := time.Parse(time.RFC3339, h.time)
		r.check(err)
		if at.After(cutOff) {
			rows = append(rows, h)
		}
	}
	return rows
}

// incident is a leaker that keeps trying to get secrets, beside an innocent
// application. Both run the example's Agent.
type incident struct {
	*reader
	innocent, leaker *agent

	// What the leaker holds.
	vaultTokens, accessTokens, apiTokens []string
	clientSecret                         string

	cutOff time.Time
}

func (in *incident) begin(r *reader) {
	in.reader = r
	r.install()
	r.preferJSON()
	r.reachNodes(r.env)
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
	in.cutOff = time.Now()
	_, err := in.leakerLogsIn()
	assert.Equal(in, http.StatusForbidden, statusOf(err), "the leaker's login")
}

func (in *incident) checkVaultTokensDenied() {
	for _, vaultToken := range in.vaultTokens {
		_, err := in.readWith(vaultToken)
		assert.Equal(in, http.StatusForbidden, statusOf(err), "the leaker's read")
	}
}

// lastSteps are steps 3 to 7 of tokenRunbook, with which both runbooks end.
func (in *incident) lastSteps() []step {
	saveAPIToken := func() { in.save(in.dir, "new-api-token.txt", otherAPIToken+"\n") }
	return []step{
		in.step(func() { in.sim.RevokeTokens() }, func(printed string) {
			newID := in.noteTheIDs(printed)
			found := in.searchAgain()
			assert.Contains(in, found, "No entry shows token "+newID)
			assert.Empty(in, in.rowsSince(in.cutOff, found))
			token := in.token("prod")
			in.accepted(token)
			assert.Equal(in, tokenID(token), newID)
		}),
		in.step(nil, func(printed string) { in.checkWhoHasRead("root", printed) }),
		in.step(saveAPIToken, func(string) {
			in.sim.ReplaceAPIToken(otherAPIToken)
			in.apiToken = otherAPIToken
			in.innocent.start()
			in.leaker.launch()
			in.checkItIsOver()
			in.checkWhoHasRead("innocent", in.searchAgain())
		}),
	}
}

func (in *incident) checkWhoHasRead(bystander, printed string) {
	rows := in.rowsSince(in.cutOff, printed)
	isBystander := func(h holder) bool { return h.is(bystander) }
	assert.True(in, slices.ContainsFunc(rows, isBystander), "%s has a row in %v", bystander, rows)
	assert.NotContains(in, fmt.Sprint(rows), "leaker")
}

func (in *incident) checkItIsOver() {
	in.eventually(30*time.Second, "the leaker's Agent to be denied", func() bool {
		return strings.Contains(in.leaker.process.Log(), "Code: 403")
	})
	in.leakerTriesAgain()
	in.checkVaultTokensDenied()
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
	firstSteps := []step{
		in.step(nil, func(printed string) { in.pickRow(printed, "leaker") }),
		in.step(nil, in.checkLoginDenied),
	}
	return walkthrough{
		name: "a token leaks",
		page: "docs/security.md",
		setUp: func(r *reader) {
			in.begin(r)
			r.save(r.dir, "found-token.txt", r.file(in.leaker.dir+"/out/headers"))
		},
		sections: []section{{tokenRunbook, append(firstSteps, in.lastSteps()...)}},
	}
}

func (in *incident) leakerEntity() string {
	login, err := in.leakerLogsIn()
	in.check(err)
	return login.Auth.EntityID
}

func clientSecretLeak() walkthrough {
	in := &incident{clientSecret: secret}
	revokeTheSecretAndGoOn := func(printed string) {
		in.checkExpiryRecorded(printed)
		require.NotEmpty(in, in.askAvinode(), "the old secret works until it is revoked")
		in.revokeOldSecret()
		for i, s := range in.lastSteps() {
			s.before(in.reader)
			s.check(in.reader, in.try(tokenRunbook, fetchANewToken+i))
		}
	}
	return walkthrough{
		name: "a client secret leaks",
		page: "docs/security.md",
		setUp: func(r *reader) {
			in.begin(r)
			r.placeholders["THE_ENTITY"] = in.leakerEntity()
			in.checkLoginDenied(r.try(tokenRunbook, disableTheEntity))
		},
		sections: []section{{"If a client secret leaks", []step{in.step(func() { in.makeNewSecret() }, revokeTheSecretAndGoOn)}}},
	}
}
