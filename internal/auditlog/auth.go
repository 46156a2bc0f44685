package auditlog

// Auth describes a Vault token.
type Auth struct {
	ClientToken string   `json:"client_token"` // Under log_raw, this is the token itself.
	Accessor    string   `json:"accessor"`     // A batch token has none.
	DisplayName string   `json:"display_name"`
	EntityID    string   `json:"entity_id"`
	Metadata    Metadata `json:"metadata"`
	Policies    []string `json:"policies"`
	TokenType   string   `json:"token_type"`
	TTL         Seconds  `json:"token_ttl"` // as when the token was issued
	IssueTime   Time     `json:"token_issue_time"`
}

// Metadata has the keys under which auth methods name a login's role.
type Metadata struct {
	RoleName string `json:"role_name"`
	Role     string `json:"role"`
	CertName string `json:"cert_name"`
	Username string `json:"username"`
}
