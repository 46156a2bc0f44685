package auditreport

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditlog"
)

const (
	// LongestLife is that of an access token. The plugin hands none out for longer.
	LongestLife = 2 * time.Hour
	// longestRead is how far the time of a read's entry can be from the moment that it got its token.
	longestRead = 15 * time.Second
)

// idMatch says how the token_id of an entry compares with the query's. Of several, the highest counts.
type idMatch uint8

const (
	hiddenID idMatch = iota // hashed, wrapped or left out
	otherID
	sameID
)

var tokenIDForm = regexp.MustCompile(`^[0-9a-f]{16}$`)

// IsTokenID holds for a token_id in clear.
func IsTokenID(value string) bool { return tokenIDForm.MatchString(value) }

// match takes a hash that differs for no answer, since it can be of another device.
func (q Query) match(tokenID string) idMatch {
	switch {
	case q.TokenID == "" || tokenID == "":
		return hiddenID
	case tokenID == q.TokenID || tokenID == q.TokenHash:
		return sameID
	case IsTokenID(tokenID):
		return otherID
	}
	return hiddenID
}

// isShownBy holds if an entry of any engine hands out the query's token as the plugin does.
func (q Query) isShownBy(e *auditlog.Entry) bool {
	if q.TokenID == "" || !strings.Contains(e.Request.Path, "/creds/") && !strings.Contains(e.Request.Path, "/refresh/") {
		return false
	}
	answer := e.Response.Data.Answer()
	return answer.HasToken && q.match(answer.TokenID) == sameID
}

// idOf is r.tokenID, or that of the response that was unwrapped.
func (c *Collector) idOf(r *request) idMatch {
	match := r.tokenID
	for _, u := range c.unwrapsOf(r) {
		match = max(match, u.tokenID)
	}
	return match
}

// holders is Access for those who had, or may have had, the query's token.
func (c *Collector) holders() (rows []Access, gaps []string) {
	lives := c.possibleLives()
	table := accessTable{}
	for _, r := range c.requests {
		if !r.mayHaveToken() {
			continue
		}
		t := r.target.Value()
		match := c.idOf(r)
		// If no entry shows the token, it can be of any connection and any time.
		isInLife := len(lives) == 0 || lives[place{t.mount, t.connection}].has(r.time)
		if match == sameID || match == hiddenID && isInLife {
			c.count(table, r, match == sameID)
		}
	}
	rows = table.rows()
	if len(lives) == 0 && len(rows) > 0 {
		gaps = append(gaps, c.query.howToGetTheHash())
	}
	for _, name := range c.otherNames.sorted() {
		gaps = append(gaps, "This token was handed out by the plugin named "+name+". Search again with -plugin="+name+".")
	}
	return rows, append(gaps, c.unwrapsWithNoRead(lives)...)
}

func (q Query) howToGetTheHash() string {
	const command = "With a token of the root namespace, and your audit device's name for file, run:\n" +
		"  vault write -field=hash sys/audit-hash/file input="
	if q.TokenHash != "" {
		return "No entry shows this token's ID or its hash, so each row is of reads that hide their ID. " +
			"A hash fits only what one audit device has written since it was last enabled. " + command + q.TokenID
	}
	return "No entry shows this token's ID, so each row is of reads that hide theirs. " +
		"Get the ID's hash, and give it with -token-hash. " + command + q.TokenID
}

// place is a connection.
type place struct{ mount, connection string }

// possibleLife is when the token that r shows can have been handed out.
func possibleLife(r *request) period {
	earliestExpiry, latestExpiry := r.time, r.time.Add(LongestLife)
	if r.expiresIn > 0 {
		earliestExpiry = r.time.Add(r.expiresIn)
		latestExpiry = earliestExpiry
	}
	return period{earliestExpiry.Add(-LongestLife - longestRead), latestExpiry.Add(longestRead)}
}

// possibleLives says where and when the token can have been handed out, going by the entries that show it.
func (c *Collector) possibleLives() map[place]period {
	var shows []*request
	for _, r := range c.requests {
		if c.idOf(r) == sameID {
			shows = append(shows, r)
		}
	}
	// A wrapped read, or one of status/, shows the token with no expiry. Others are more exact.
	hasNoExpiry := func(r *request) bool { return r.expiresIn <= 0 }
	if exact := slices.DeleteFunc(slices.Clone(shows), hasNoExpiry); len(exact) > 0 {
		shows = exact
	}

	lives := map[place]period{}
	mountsOf := c.mountUses.paths() // A mount that is moved keeps its tokens.
	for _, r := range shows {
		t := r.target.Value()
		for _, mount := range append(mountsOf[r.mountAccessor.Value()].sorted(), t.mount) {
			p := place{mount, t.connection}
			lives[p] = lives[p].with(possibleLife(r))
		}
	}
	return lives
}

// unwrapsWithNoRead names those who may have unwrapped the token, where no row can show them.
func (c *Collector) unwrapsWithNoRead(lives map[place]period) []string {
	hasRead := map[key]bool{}
	for _, r := range c.requests {
		for _, u := range c.unwrapsOf(r) {
			hasRead[u.request] = true
		}
	}
	var anywhere period
	for _, life := range lives {
		anywhere = anywhere.with(life)
	}
	gaps := set{}
	for _, u := range c.unwraps {
		isInLife := len(lives) == 0 || anywhere.has(u.time)
		mayBeTheToken := u.tokenID == sameID || u.tokenID == hiddenID && isInLife
		if u.hasToken && mayBeTheToken && !hasRead[u.request] && c.query.coversTime(u.time) {
			gaps.add(fmt.Sprintf("At %s, the caller %s at %s unwrapped what may be this token, and no entry shows who asked for it.",
				timeText(u.time), strconv.Quote(u.by.Name), u.by.Address))
		}
	}
	return gaps.sorted()
}
