package e2e

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	runbooks   = "docs/leaks.md"
	cutOffPage = "docs/cut-off.md"
)

// The headings of the runbooks' sh blocks.
const (
	firstScreen = "Leak runbooks"
	partA       = "A. Replace Avinode's tokens"
	partC       = "C. Replace the client secret"
	reviewSince = "Review who has read since"

	nameTheLeaker = "Name the leaker"
	case2         = "Case 2: one login that is always one entity"
	case3         = "Case 3: tokens that a person made"
	case4         = "Case 4: anything else"
)

// The blocks of part A.
const (
	noteTheTime = iota
	storeTheAPIToken
	fetchANewToken
	deleteTheFiles
)

// prefix is what case 4 puts before the name of each copy.
const prefix = "k7"

// A responder follows the runbooks with the responder policy, and has an administrator do part B.
type responder struct {
	*reader
	namespace string // of the mount, with its slash, or empty
}

// newResponder has the reader reach the given nodes, and keeps its files in the test's directory.
func newResponder(r *reader, namespace string, nodes ...*env) *responder {
	r.preferJSON()
	r.reachNodes(nodes...)
	r.run("TMPDIR=" + r.TempDir())
	r.run(r.as(strings.ReplaceAll(r.examplePolicy("responder"), `path "`, `path "`+namespace)))
	r.placeholders["THE_PREFIX"] = prefix
	r.tryOn(runbooks, firstScreen, 0)
	return &responder{reader: r, namespace: namespace}
}

// saveHere saves a file in the shell's directory.
func (r *reader) saveHere(name, content string) { r.save(r.run("pwd"), name, content) }

func (r *reader) savePrivately(name, content string) {
	r.save(r.run(`echo "$incident"`), name, content+"\n")
}

// administer runs a block of part B.
func (r *reader) administer(heading string) string {
	back := r.beAdministrator()
	defer back()
	return r.tryOn(cutOffPage, heading, 0)
}

// lookup is what the lookup of a Vault token shows.
type lookup struct {
	Path, Accessor string
	EntityID       string `json:"entity_id"`
	Meta           map[string]string
	Policies       []string
}

func (r *reader) readLookup(printed string) (found lookup) {
	require.NoError(r, json.Unmarshal([]byte(printed), &found), printed)
	return found
}

func (r *responder) lookUp(vaultToken string) lookup {
	r.savePrivately("vault-token.txt", vaultToken)
	return r.readLookup(r.administer(nameTheLeaker))
}

// audit runs avinode-audit on the logs as they are now. Logs that may be incomplete will do.
func (r *responder) audit(args string) (rows []auditRow) {
	r.tryOn(auditPage, quarterlyReview, 0)
	r.check(json.Unmarshal([]byte(r.run(`bin/avinode-audit `+args+` -format=json "$logs" || true`)), &rows))
	return rows
}

// disableLogin is case 2, for an AppRole role.
func (r *responder) disableLogin(role, entity string) string {
	r.placeholders["THE_ROLE"] = "auth/approle/role/" + role
	r.placeholders["THE_ENTITY"] = entity
	return r.administer(case2)
}

// disableCaller is case 2, for a role that the logs have.
func (r *responder) disableCaller(role string) {
	login := r.audit("tokens -caller=" + role)[0]
	require.Contains(r, r.disableLogin(login.Role, login.EntityID), "cut off: yes")
}

// nameAccessors gives case 3 those of a caller's tokens, as the logs show them, and counts the tokens.
func (r *responder) nameAccessors(caller string) int {
	var accessors []string
	for _, token := range r.audit("tokens -caller=" + caller) {
		accessors = append(accessors, strings.Join(token.Accessors, ","))
	}
	r.placeholders["THE_ACCESSOR"] = strings.Join(accessors, " ")
	return len(accessors)
}

// revokeCaller is case 3.
func (r *responder) revokeCaller(caller string) {
	listed := r.nameAccessors(caller)
	require.Contains(r, r.administer(case3), fmt.Sprint("tokens revoked: ", listed))
}

// retire is steps 3 and 4 of case 4.
func (r *responder) retire(policies ...string) {
	r.placeholders["THE_POLICIES"] = strings.Join(policies, " ")
	require.NotContains(r, r.administer(case4), "NOT retired")
	r.giveCopiesToRoles(policies...)
}

// giveCopiesToRoles is what an administrator does with their own tools.
func (r *responder) giveCopiesToRoles(retired ...string) {
	roles := r.namespace + "auth/approle/role/"
	for _, role := range r.must(r.vault.Logical().List(roles)).Data["keys"].([]any) {
		path := fmt.Sprint(roles, role)
		var policies []string
		for _, policy := range r.must(r.vault.Logical().Read(path)).Data["token_policies"].([]any) {
			name := fmt.Sprint(policy)
			if slices.Contains(retired, name) {
				name = prefix + "-" + name
			}
			policies = append(policies, name)
		}
		r.sys(path, data{"token_policies": policies})
	}
}

// forEach runs a block of part A with each connection's name in it.
func (r *responder) forEach(connections []string, block int) (printed string) {
	defer delete(r.placeholders, "/prod")
	for _, connection := range connections {
		r.placeholders["/prod"] = "/" + connection
		printed += r.tryOn(runbooks, partA, block) + "\n"
	}
	return printed
}

// replaceTokens is part A, apart from the applications' reads and the last step.
func (r *responder) replaceTokens(connections ...string) {
	r.placeholders["THE_TIME"] = r.tryOn(runbooks, partA, noteTheTime)
	r.apiToken = rand.Text()
	r.savePrivately("new-api-token.txt", r.apiToken)
	require.NotContains(r, r.forEach(connections, storeTheAPIToken), "Code: ")
	r.sim.RevokeTokens()
	require.Equal(r, len(connections), strings.Count(r.forEach(connections, fetchANewToken), "got token"))
	r.sim.ReplaceAPIToken(r.apiToken)
}

// review returns the role or name of each caller that has read or unwrapped since the cut-off.
func (r *responder) review() []string {
	r.tryOn(auditPage, quarterlyReview, 0)
	return r.readers(r.run(r.fillIn(r.manual[runbooks].blocks[reviewSince][0])))
}

func (r *reader) readers(printed string) (callers []string) {
	var rows []auditRow
	assert.NoError(r, json.Unmarshal([]byte(printed), &rows))
	for _, row := range rows {
		if row.Reads == 0 {
			continue
		}
		for _, caller := range append(row.UnwrappedBy, row) {
			callers = append(callers, cmp.Or(caller.Role, caller.Name, "an unknown caller"))
		}
	}
	slices.Sort(callers)
	return slices.Compact(callers)
}
