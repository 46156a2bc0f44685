package auditreport

import (
	"cmp"
	"slices"
	"time"
)

// Unknown stands for what the logs do not show.
const Unknown = "unknown"

const yes, no = "yes", "no"

// Token is a Vault token, with what it takes to cut it off.
type Token struct {
	Identity
	Type        string     `json:"type"`      // service, batch or Unknown
	Origin      string     `json:"origin"`    // Login, Created or Unknown
	Path        string     `json:"path"`      // of the request that issued it, or Unknown
	Namespace   string     `json:"namespace"` // root, a path, or Unknown
	Policies    []string   `json:"policies"`  // nil if unknown
	Orphan      string     `json:"orphan"`    // yes, no or Unknown
	Creator     *Identity  `json:"creator"`   // nil unless Origin is Created
	Issued      *time.Time `json:"issued"`
	Expires     *time.Time `json:"expires"`     // known only for a batch token
	Reads       int        `json:"reads"`       // its own, and others' that it unwrapped
	Connections []string   `json:"connections"` // those that it read, each as its mount and its name
	LastRead    *time.Time `json:"last_read"`
	Addresses   []string   `json:"addresses"` // from which it read
	Metadata

	ancestors int
}

// Identity says which Vault token is meant.
type Identity struct {
	Caller
	Accessors []string `json:"accessors"` // one for each audit device; none for a batch token
}

// These are the origins that the logs can show.
const (
	Login   = "login"
	Created = "created"
)

// Tokens returns the Vault tokens of the query's callers, and all that those have created in
// turn, in the order in which they were issued.
func (c *Collector) Tokens() []Token {
	all := c.tokens.merged()
	chosen := c.namedAndCreated(all)
	reads := c.readsByToken(chosen)
	rows := make([]Token, 0, len(chosen))
	decoded := map[metadataJSON]Metadata{} // A role's many logins share theirs.
	for token := range chosen {
		f := all[token]
		if _, ok := decoded[f.metadata]; !ok {
			decoded[f.metadata] = metadataOf(f.metadata)
		}
		row := Token{
			Identity: identityOf(f),
			Type:     cmp.Or(f.tokenType, Unknown),
			Policies: f.policies,
			Metadata: decoded[f.metadata],
			Issued:   known(f.issued),
			Expires:  known(f.expires),
		}
		row.setOrigin(f.origin)
		if row.Origin == Created {
			row.Creator = new(identityOf(cmp.Or(all[c.tokens.mainKey(f.origin.creator)], &tokenFacts{})))
		}
		row.addReads(reads[token])
		row.ancestors = c.ancestorsOf(f, all)
		rows = append(rows, row)
	}
	slices.SortFunc(rows, compareTokens)
	return rows
}

// namedAndCreated returns the main keys of the tokens that the query names, and of their descendants.
func (c *Collector) namedAndCreated(all map[key]*tokenFacts) map[key]bool {
	var queue []key
	createdBy := map[key][]key{}
	for token, f := range all {
		if c.query.names(f.caller, f.accessors...) {
			queue = append(queue, token)
		}
		if f.origin != nil {
			creator := c.tokens.mainKey(f.origin.creator)
			createdBy[creator] = append(createdBy[creator], token)
		}
	}
	chosen := map[key]bool{}
	for ; len(queue) > 0; queue = queue[1:] {
		if token := queue[0]; !chosen[token] {
			chosen[token] = true
			queue = append(queue, createdBy[token]...)
		}
	}
	return chosen
}

// ancestorsOf counts a token's creator, that one's creator, and so on, up to a limit.
func (c *Collector) ancestorsOf(f *tokenFacts, all map[key]*tokenFacts) (n int) {
	const limit = 100
	for ; f != nil && f.origin != nil && f.origin.creator != noKey && n < limit; n++ {
		f = all[c.tokens.mainKey(f.origin.creator)]
	}
	return n
}

// read is a token being given to a Vault token, by a read or an unwrap.
type read struct {
	time                time.Time
	connection, address string
}

func (c *Collector) readsByToken(chosen map[key]bool) map[key][]read {
	reads := map[key][]read{}
	for _, r := range c.requests {
		if !r.mayHaveToken() {
			continue
		}
		t := r.target.Value()
		var readers []key // A token that unwraps its own read has read once.
		add := func(token key, one read) {
			if token = c.tokens.mainKey(token); chosen[token] && !slices.Contains(readers, token) {
				readers = append(readers, token)
				reads[token] = append(reads[token], one)
			}
		}
		add(r.vaultToken, read{r.time, t.mount + t.connection, r.address.Value()})
		for _, u := range c.unwrapsOf(r) {
			add(u.vaultToken, read{u.time, t.mount + t.connection, u.by.Address})
		}
	}
	return reads
}

func (row *Token) addReads(reads []read) {
	connections, addresses := set{}, set{}
	var last time.Time
	for _, r := range reads {
		connections.add(r.connection)
		addresses.add(r.address)
		last = later(last, shown(r.time))
	}
	row.Reads = len(reads)
	row.Connections = connections.sorted()
	row.Addresses = addresses.sorted()
	row.LastRead = known(last)
}

func identityOf(f *tokenFacts) Identity { return Identity{f.caller, union(f.accessors, nil)} }

func (row *Token) setOrigin(o *origin) {
	if o == nil {
		row.Origin, row.Path, row.Namespace, row.Orphan = Unknown, Unknown, Unknown, Unknown
		return
	}
	row.Origin = Login
	if isCreation(o.path) {
		row.Origin = Created
	}
	row.Path = o.path
	row.Namespace = cmp.Or(o.namespace, "root")
	row.Orphan = o.orphan
}

func known(t time.Time) *time.Time {
	if t.IsZero() {
		return nil
	}
	return &t
}

// compareTokens puts a token before those that it created in the same second.
func compareTokens(a, b Token) int {
	orZero := func(t *time.Time) time.Time { return *cmp.Or(t, &time.Time{}) }
	order := cmp.Or(
		orZero(a.Issued).Compare(orZero(b.Issued)),
		cmp.Compare(a.ancestors, b.ancestors),
		a.compare(b.Caller),
		slices.Compare(a.Accessors, b.Accessors),
		cmp.Compare(a.Path, b.Path),
		orZero(a.Expires).Compare(orZero(b.Expires)),
		cmp.Compare(a.Reads, b.Reads),
	)
	if order != 0 {
		return order
	}
	return compareMetadata(a.Metadata, b.Metadata)
}
