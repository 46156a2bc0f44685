package auditreport

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

// Access is what one caller asked of one connection.
type Access struct {
	Mount      string `json:"mount"`
	Connection string `json:"connection"`
	Caller
	Reads       int         `json:"reads"`     // tokens handed out
	Uncertain   int         `json:"uncertain"` // those of Reads that the logs do not confirm
	Denied      int         `json:"denied"`
	First       time.Time   `json:"first"`
	Last        time.Time   `json:"last"`
	Addresses   []string    `json:"addresses"`
	UnwrappedBy []Unwrapper `json:"unwrapped_by"`
	Metadata
	GrantedBy []string `json:"granted_by"`
}

// Access returns a row for each caller and connection, and why there may be more.
func (c *Collector) Access() (rows []Access, gaps []string) {
	if c.query.TokenID != "" {
		return c.holders()
	}
	table := accessTable{}
	for _, r := range c.requests {
		isDenial := r.target.Value().kind == tokenRead && r.outcome == denied
		if isDenial || r.mayHaveToken() {
			c.count(table, r, r.hasBody)
		}
	}
	return table.rows(), nil
}

type accessKey struct {
	mount, connection string
	caller            Caller
}

// tally is a row that is being counted.
type tally struct {
	Access
	addresses  set
	unwrappers map[Unwrapper]bool
	metadata   map[metadataJSON]bool
	policies   map[policiesJSON]bool
}

type accessTable map[accessKey]*tally

// count adds a read or a denial to its row, if the query asks about it.
func (c *Collector) count(table accessTable, r *request, isCertain bool) {
	t := r.target.Value()
	unwraps := c.unwrapsOf(r)
	isNamed := r.isNamed || slices.ContainsFunc(unwraps, func(u unwrap) bool { return u.isNamed })
	// A response that was wrapped before the period can reach someone within it.
	isUnwrappedInPeriod := slices.ContainsFunc(unwraps, func(u unwrap) bool { return c.query.covers(u.time, t.mount, t.connection) })
	isCovered := isUnwrappedInPeriod || c.query.covers(r.time, t.mount, t.connection)
	if !isNamed || !isCovered {
		return
	}
	row := table.rowFor(accessKey{t.mount, t.connection, r.caller.Value()})
	switch {
	case r.outcome == denied:
		row.Denied++
	case isCertain:
		row.Reads++
	default:
		row.Reads++
		row.Uncertain++
	}
	row.First = earlier(row.First, shown(r.time))
	row.Last = later(row.Last, shown(r.time))
	row.addresses.add(r.address.Value())
	row.metadata[r.metadata] = true
	row.policies[r.policies] = true
	for _, u := range unwraps {
		row.unwrappers[u.by] = true
	}
}

func (table accessTable) rowFor(k accessKey) *tally {
	if table[k] == nil {
		table[k] = &tally{
			Access:     Access{Mount: k.mount, Connection: k.connection, Caller: k.caller},
			addresses:  set{},
			unwrappers: map[Unwrapper]bool{},
			metadata:   map[metadataJSON]bool{},
			policies:   map[policiesJSON]bool{},
		}
	}
	return table[k]
}

func (table accessTable) rows() []Access {
	rows := []Access{}
	for _, row := range table {
		row.Addresses = row.addresses.sorted()
		row.UnwrappedBy = slices.AppendSeq([]Unwrapper{}, maps.Keys(row.unwrappers))
		slices.SortFunc(row.UnwrappedBy, Unwrapper.compare)
		row.Metadata = metadataOf(slices.Collect(maps.Keys(row.metadata))...)
		row.GrantedBy = grantedBy(slices.Collect(maps.Keys(row.policies))...)
		rows = append(rows, row.Access)
	}
	slices.SortFunc(rows, func(a, b Access) int {
		return cmp.Or(cmp.Compare(a.Mount, b.Mount), cmp.Compare(a.Connection, b.Connection), a.compare(b.Caller))
	})
	return rows
}
