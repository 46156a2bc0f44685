package auditreport

import (
	"cmp"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditlog"
)

// Query says what the reports are to cover. A field that is empty leaves nothing out.
type Query struct {
	Plugin       string    // the name in the catalog; it is required
	Since, Until time.Time // Until's own instant is left out.
	Mounts       []string  // globs, with or without their last slash
	Connections  []string  // globs
	Callers      []string  // entity IDs, accessors, display names or roles
	TokenID      string
	TokenHash    string // of TokenID, as an audit device logs it
	WantsTokens  bool   // Collector.Tokens needs it. It costs memory for each created Vault token in the logs.
	OnlyChanges  bool   // No report but Collector.Changes is wanted, so no read is kept.
}

// aroundPeriod is far longer than a request takes. An entry that is this near to the period can
// belong to a request with an entry inside it.
const aroundPeriod = 10 * time.Minute

// needs holds if a row can depend on an entry of a request.
func (q Query) needs(r *request) bool {
	t := r.target.Value()
	switch {
	case t.kind == change || t.kind == mountChange:
		return true
	case q.OnlyChanges:
		return false
	case r.tokenID == sameID: // It shows when the token lived.
		return true
	case t.kind != tokenRead:
		return false
	case r.more != nil: // It was wrapped, and can be unwrapped at any later time.
		return true
	}
	isNear := q.period().overlaps(period{r.time.Add(-aroundPeriod), r.time.Add(aroundPeriod)})
	return isNear && q.coversPlace(t.mount, t.connection)
}

// period has its last instant in it, as every period has.
func (q Query) period() period {
	return period{q.Since, cmp.Or(q.Until, endOfTime).Add(-time.Nanosecond)}
}

// covers is about the time and place of a request, and not about its caller.
func (q Query) covers(at time.Time, mount, connection string) bool {
	return q.coversTime(at) && q.coversPlace(mount, connection)
}

func (q Query) coversTime(at time.Time) bool { return q.period().has(at) }

func (q Query) coversPlace(mount, connection string) bool {
	return matchesAny(q.Mounts, mount) && matchesAny(q.Connections, connection)
}

// matchesAny ignores a last slash. Unlike in a file's path, * also matches a slash, so that
// it does not leave out the mounts of a namespace.
func matchesAny(globs []string, name string) bool {
	if len(globs) == 0 {
		return true
	}
	flat := func(s string) string { return strings.ReplaceAll(strings.Trim(s, "/"), "/", "\x00") }
	return name != "" && slices.ContainsFunc(globs, func(glob string) bool {
		matches, _ := path.Match(flat(glob), flat(name))
		return matches
	})
}

// names reports whether the query asks about this caller, who used a token with one of the accessors.
func (q Query) names(c Caller, accessors ...string) bool {
	return len(q.Callers) == 0 || slices.ContainsFunc(q.Callers, func(wanted string) bool { return isNamed(wanted, c, accessors...) })
}

// isNamed allows wanted to have a token's accessors under several audit devices, with commas between them.
func isNamed(wanted string, c Caller, accessors ...string) bool {
	for accessor := range strings.SplitSeq(wanted, ",") {
		if accessor != "" && slices.Contains(accessors, accessor) {
			return true
		}
	}
	return wanted == c.EntityID || wanted == c.Name || wanted == c.Role
}

// isIn holds if wanted made the entry's request, or was issued a token in its response.
func isIn(wanted string, e *auditlog.Entry) bool {
	issued := e.Response.Auth
	return isNamed(wanted, callerOf(e.Auth), e.Auth.Accessor, e.Request.Accessor) ||
		isNamed(wanted, callerOf(issued), issued.Accessor, e.Response.WrapInfo.WrappedAccessor)
}

// Caller is who made a request. All of it is empty if Vault did not accept the token.
// Whoever creates a token chooses its role, and its name after "token-".
type Caller struct {
	Name     string `json:"name"`
	Role     string `json:"role"`
	EntityID string `json:"entity_id"`
}

func callerOf(auth auditlog.Auth) Caller {
	return Caller{Name: auth.DisplayName, Role: auth.Metadata.Role, EntityID: auth.EntityID}
}

func (c Caller) compare(other Caller) int {
	return cmp.Or(cmp.Compare(c.Name, other.Name), cmp.Compare(c.Role, other.Role), cmp.Compare(c.EntityID, other.EntityID))
}
