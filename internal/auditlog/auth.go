package auditlog

import "cmp"

// Auth describes a Vault token.
type Auth struct {
	ClientToken   string           `json:"client_token"` // Under log_raw, this is the token itself.
	Accessor      string           `json:"accessor"`     // A batch token has none.
	DisplayName   string           `json:"display_name"`
	EntityID      string           `json:"entity_id"`
	Metadata      Metadata         `json:"metadata"`
	Policies      []string         `json:"policies"`
	External      ExternalPolicies `json:"external_namespace_policies"`
	PolicyResults PolicyResults    `json:"policy_results"`
	TokenType     string           `json:"token_type"`
	TTL           Seconds          `json:"token_ttl"` // as when the token was issued
	IssueTime     Time             `json:"token_issue_time"`
}

// ExternalPolicies are those that a token has through groups of other namespaces.
type ExternalPolicies []string

// UnmarshalJSON puts the ID of its namespace before each name. It never fails.
func (p *ExternalPolicies) UnmarshalJSON(value []byte) error {
	var byNamespace map[string][]string
	_ = decode(value, &byNamespace)
	for id, names := range byNamespace {
		for _, name := range names {
			*p = append(*p, id+"/"+name)
		}
	}
	return nil
}

// Metadata is what an auth method, or a token's creator, says of a token.
type Metadata struct {
	Role string
	All  MetadataJSON
}

// UnmarshalJSON looks for the role under the keys with which auth methods name it.
func (m *Metadata) UnmarshalJSON(value []byte) error {
	var keys struct {
		RoleName string `json:"role_name"`
		Role     string `json:"role"`
		CertName string `json:"cert_name"`
		Username string `json:"username"`
	}
	err := decode(value, &keys)
	m.Role = cmp.Or(keys.RoleName, keys.Role, keys.CertName, keys.Username)
	m.All = MetadataJSON(value)
	return err
}

// MetadataJSON stays JSON until it is needed, since many entries have the same.
type MetadataJSON string

// Values gives a value that a log store has made a number, or the like, as its JSON.
func (m MetadataJSON) Values() map[string]string {
	values := map[string]string{}
	for name, value := range fieldsOf([]byte(m)) {
		var text string
		if decode(value, &text) != nil {
			text = string(value)
		}
		values[name] = text
	}
	return values
}

// PolicyResults is the JSON that says which policies allowed a request.
type PolicyResults string

// UnmarshalJSON never fails.
func (r *PolicyResults) UnmarshalJSON(value []byte) error {
	*r = PolicyResults(value)
	return nil
}

// Granting returns the names of the policies, each after its namespace unless that is the root.
func (r PolicyResults) Granting() (names []string) {
	var results struct {
		Granting []struct {
			Name          string `json:"name"`
			NamespaceID   string `json:"namespace_id"`
			NamespacePath string `json:"namespace_path"`
		} `json:"granting_policies"`
	}
	if decode([]byte(r), &results) != nil {
		return nil
	}
	for _, p := range results.Granting {
		switch {
		case p.Name == "": // Vault starts the list with an empty one.
		case p.NamespacePath != "" || p.NamespaceID == "" || p.NamespaceID == "root":
			names = append(names, p.NamespacePath+p.Name)
		default: // An older server gives only the ID.
			names = append(names, p.NamespaceID+"/"+p.Name)
		}
	}
	return names
}
