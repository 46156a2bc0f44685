package e2e

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const runbooks = "docs/leaks.md"

// The headings of the runbooks' sh blocks.
const (
	goToAPrivateDirectory = "Go to a private directory"
	saveTheScript         = "Save the script that fetches the logs"
	fetchTheLogs          = "1. Fetch the logs"
	findTheRow            = "2. Find the leaker's row"
	listTheTokens         = "3. List the leaker's Vault tokens"
	disableTheEntity      = "5. Disable the leaker's entity"
	listTheTokensAgain    = "7. List the leaker's tokens again"
	noteTheTime           = "8. Note the time of the cut-off"
	fetchANewToken        = "10. Have Vault fetch a new token"
	checkTheReaders       = "12. Check who has read since the cut-off"
	storeTheAPIToken      = "13. Store a new API token"
	checkAgain            = "16. Check again"
	deleteTheFiles        = "17. Delete the files"
	putInANewSecret       = "Put in a new secret"
	revokeVaultTokens     = "Revoking Vault tokens"
	searchWithTheHash     = "If the logs are incomplete"
	findTheUnwrapper      = "If the leaker unwraps what another fetches"
	replaceThePolicy      = "Replacing the policy of a batch token"
)

// The script that fetches the logs ends with one of these.
const (
	logsAreFresh    = "The logs have all your requests."
	logsLackRequest = "The logs DO NOT have all your requests."
)

// A responder knows only what the runbook's commands print, and decides by the runbook's tables.
type responder struct {
	*reader
	mountNamespace string
	// isPartOfTheSystem answers the question of step 4, given the Creator line.
	isPartOfTheSystem func(creator string) bool

	list             []listedToken // from the last step 3
	disabledEntities []string
	treated          []string
}

func aPerson(string) bool       { return false }
func partOfTheLeak(string) bool { return true }

// newResponder has the reader reach the given nodes, and keeps its files in the test's directory.
func newResponder(r *reader, nodes ...*env) *responder {
	r.preferJSON()
	r.reachNodes(nodes...)
	r.run("TMPDIR=" + r.TempDir())
	return &responder{reader: r, isPartOfTheSystem: aPerson}
}

func (r *responder) prepare() {
	r.try(goToAPrivateDirectory, 0)
	r.try(saveTheScript, 0)
}

// saveHere saves a file in the shell's directory.
func (r *reader) saveHere(name, content string) { r.save(r.run("pwd"), name, content) }

// tableRow has the cells of a row by their columns' names.
type tableRow map[string]string

func (row tableRow) is(nameOrRole string) bool {
	return row["NAME"] == nameOrRole || row["ROLE"] == nameOrRole
}

var betweenCells = regexp.MustCompile(`  +`)

// tableRows reads the table that avinode-audit has printed among other text.
func tableRows(printed string) (rows []tableRow) {
	var head []string
	for line := range strings.Lines(printed) {
		cells := betweenCells.Split(strings.TrimSpace(line), -1)
		switch {
		case slices.Contains(cells, "ENTITY_ID"):
			head = cells
		case len(cells) == len(head):
			row := tableRow{}
			for i, name := range head {
				row[name] = cells[i]
			}
			rows = append(rows, row)
		}
	}
	return rows
}

// pickRow knows the leaker by its name or role, and returns what step 3 is to ask about.
func (r *reader) pickRow(printed, leaker string) string {
	rows := tableRows(printed)
	i := slices.IndexFunc(rows, func(row tableRow) bool { return row.is(leaker) })
	require.GreaterOrEqual(r, i, 0, "%s has no row in:\n%s", leaker, printed)
	if row := rows[i]; !strings.HasPrefix(row["NAME"], "token") && row["ENTITY_ID"] != "-" {
		return row["ENTITY_ID"]
	}
	return rows[i]["NAME"]
}

// listedToken has the lines of a token by their labels.
type listedToken map[string]string

var labelledLine = regexp.MustCompile(`(?m)^( *)([A-Z][a-z]+(?: by)?)  +(.*)$`)

func listedTokens(printed string) (tokens []listedToken) {
	shared := listedToken{}
	for _, m := range labelledLine.FindAllStringSubmatch(printed, -1) {
		indent, label, value := m[1], m[2], m[3]
		switch label {
		case "Name":
			shared = listedToken{}
		case "Accessor":
			tokens = append(tokens, maps.Clone(shared))
		}
		if indent == "" {
			shared[label] = value
		} else {
			tokens[len(tokens)-1][label] = value
		}
	}
	return tokens
}

// find is steps 1 and 2, for a token that the leaker has just read.
func (r *responder) find(vaultToken, name string) string {
	r.saveHere("found-token.txt", tokenOf(r.must(r.with(vaultToken).Read(r.mount+"/creds/prod"))))
	require.Contains(r, r.try(fetchTheLogs, 0), logsAreFresh)
	return r.pickRow(r.try(findTheRow, 0), name)
}

// cutOff is steps 3 to 7, and returns the connections to write down.
func (r *responder) cutOff(caller string) []string {
	if login := r.goUp(caller); login != nil {
		r.disable(login)
	}
	for {
		r.treatEach()
		printed := r.try(listTheTokensAgain, 0)
		r.list = listedTokens(printed)
		if len(r.untreated()) == 0 {
			return r.connectionsRead(printed)
		}
	}
}

func (r *reader) connectionsRead(printed string) []string {
	connections := regexp.MustCompile(`Connections read: (.*)`).FindStringSubmatch(printed)
	require.NotNil(r, connections, printed)
	return strings.Split(connections[1], ", ")
}

// ask is step 3, and returns the token that was asked about.
func (r *responder) ask(caller string) listedToken {
	r.placeholders["THE_LEAKER"] = caller
	printed := r.try(listTheTokens, 0)
	r.list = listedTokens(printed)
	require.NotEmpty(r, r.list, printed)
	return r.list[0]
}

// goUp is steps 3 and 4. It returns the login at which they end, if they end at one.
func (r *responder) goUp(caller string) listedToken {
	token := r.ask(caller)
	isUnknown := strings.HasPrefix(token["Origin"], "unknown")
	switch {
	case isUnknown && token["Entity"] == "none":
		return nil
	case strings.HasPrefix(token["Origin"], "login"), isUnknown && !strings.HasPrefix(token["Name"], "token"):
	case !r.isPartOfTheSystem(token["Creator"]):
		r.ask(token["Name"])
		return nil
	case token["Created by"] != "":
		return r.goUp(token["Created by"])
	}
	r.ask(token["Entity"])
	return token
}

// inNamespaceOf runs a block in the namespace of a token.
func (r *responder) inNamespaceOf(token listedToken, heading string) string {
	namespace := strings.NewReplacer("root", "", "unknown", r.mountNamespace).Replace(token["Namespace"])
	r.run("VAULT_NAMESPACE=" + namespace)
	defer r.run("VAULT_NAMESPACE=" + r.mountNamespace)
	return r.try(heading, 0)
}

// disable is step 5.
func (r *responder) disable(login listedToken) {
	r.disabledEntities = append(r.disabledEntities, login["Entity"])
	r.placeholders["THE_ENTITY"] = login["Entity"]
	require.Contains(r, r.inNamespaceOf(login, disableTheEntity), "disabled: yes")
}

func (t listedToken) key() string { return t["Name"] + t["Accessor"] + t["Issued"] }

func (r *responder) untreated() []listedToken {
	return slices.DeleteFunc(slices.Clone(r.list), func(t listedToken) bool {
		return slices.Contains(r.disabledEntities, t["Entity"]) || slices.Contains(r.treated, t.key())
	})
}

// treatEach is step 6.
func (r *responder) treatEach() {
	var accessors []string
	tokens := r.untreated()
	for _, token := range tokens {
		r.treated = append(r.treated, token.key())
		switch {
		case token["Type"] == "service":
			accessors = append(accessors, token["Accessor"])
		case token["Orphan"] == "no":
			accessors = append(accessors, token["Created by"])
		default:
			r.replacePolicy(strings.Split(token["Policies"], ", ")[0])
		}
	}
	if accessors != nil {
		r.placeholders["THE_ACCESSOR"] = strings.Join(accessors, " ")
		require.Contains(r, r.inNamespaceOf(tokens[0], revokeVaultTokens), "revoked: yes")
	}
}

// replacePolicy has an administrator copy and delete a policy.
func (r *responder) replacePolicy(policy string) {
	r.placeholders["THE_POLICY"] = policy
	r.placeholders["THE_NEW_POLICY"] = policy + "-2"
	own := r.run(`echo "$VAULT_TOKEN"`)
	r.run("VAULT_TOKEN=" + r.vault.Token())
	require.NotContains(r, r.try(replaceThePolicy, 0), "Code: ")
	r.run("VAULT_TOKEN=" + own)
}

// onConnection runs a block with another connection's name in it.
func (r *responder) onConnection(connection, heading string) string {
	name := connection[strings.LastIndex(connection, "/"):]
	r.placeholders["/prod"] = name
	defer delete(r.placeholders, "/prod")
	return r.try(heading, 0)
}

// replaceTokens is steps 8 to 10.
func (r *responder) replaceTokens(connections ...string) {
	r.try(noteTheTime, 0)
	r.sim.RevokeTokens()
	for _, connection := range connections {
		require.Contains(r, r.onConnection(connection, fetchANewToken), "got token")
	}
}

// readers judges what step 12 or 16 has printed, and returns the role or name of each row with reads.
func (r *reader) readers(printed string) (callers []string) {
	assert.Contains(r, printed, logsAreFresh)
	assert.NotContains(r, printed, "may be incomplete")
	for _, row := range tableRows(printed) {
		switch {
		case row["READS"] == "0":
		case row["ROLE"] != "-":
			callers = append(callers, row["ROLE"])
		default:
			callers = append(callers, row["NAME"])
		}
	}
	return callers
}

// checkReaders is step 12.
func (r *responder) checkReaders() []string { return r.readers(r.try(checkTheReaders, 0)) }
