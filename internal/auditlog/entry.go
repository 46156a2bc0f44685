package auditlog

import (
	"bytes"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/segmentio/encoding/json"
)

// Entry is an entry of an audit log. Vault writes one for a request, and one for its
// response, which repeats the request.
type Entry struct {
	Time     time.Time `json:"-"` // parseEntry sets it.
	Type     string    `json:"type"`
	Error    string    `json:"error"`
	Auth     Auth      `json:"auth"`
	Request  Request   `json:"request"`
	Response Response  `json:"response"`
}

// IsResponse is false for the entry of a request.
func (e *Entry) IsResponse() bool { return e.Type == "response" }

// Request is what a caller asked for.
type Request struct {
	ID            string      `json:"id"`
	Operation     string      `json:"operation"`
	Namespace     Namespace   `json:"namespace"`
	Path          string      `json:"path"`        // within Namespace
	MountPoint    string      `json:"mount_point"` // with its namespace; older servers leave it out
	MountType     string      `json:"mount_type"`
	MountAccessor string      `json:"mount_accessor"`
	Accessor      string      `json:"client_token_accessor"` // given even if Vault refused the token
	RemoteAddress string      `json:"remote_address"`
	Data          RequestData `json:"data"`
}

// Namespace has an empty path if it is the root.
type Namespace struct {
	Path string `json:"path"`
}

// Response is what Vault answered.
type Response struct {
	Auth     Auth         `json:"auth"` // a token that was issued or renewed
	WrapInfo WrapInfo     `json:"wrap_info"`
	Data     ResponseData `json:"data"`
}

// WrapInfo stands in place of a response that was wrapped.
type WrapInfo struct {
	Token           string `json:"token"`            // Under log_raw, this is the token itself.
	WrappedAccessor string `json:"wrapped_accessor"` // of the Vault token inside, if any
}

// RequestData is the body of a request. Most are never looked at, so it stays JSON until then.
type RequestData struct{ json.RawMessage }

// Fields returns the names of the fields, in order.
func (d RequestData) Fields() []string { return slices.Sorted(maps.Keys(fieldsOf(d.RawMessage))) }

// Token is the wrapping token of a request to sys/wrapping/.
func (d RequestData) Token() string { return textOf(fieldsOf(d.RawMessage)["token"]) }

// NoParent is the no_parent of a request to create a token. It is not known if the
// caller sent it as a string, which the log hashes, or if the log has no body.
func (d RequestData) NoParent() (noParent, isKnown bool) {
	fields := fieldsOf(d.RawMessage)
	isKnown = fields != nil
	for name, value := range fields {
		if !strings.EqualFold(name, "no_parent") || string(value) == "false" {
			continue
		}
		if string(value) == "true" {
			return true, true
		}
		isKnown = false
	}
	return false, isKnown
}

// ResponseData is the data of a response. Like RequestData, it stays JSON until it is needed.
type ResponseData struct{ json.RawMessage }

// Answer is what the data of a response says, if it is the plugin's.
type Answer struct {
	IsRefusal   bool          // a 400, which has no error in its entry
	HasToken    bool          // It has the fields of a response from creds/.
	HasSecretID bool          // It is AppRole's, and so not the plugin's.
	TokenID     string        // hashed, unless the mount lists it in audit_non_hmac_response_keys
	ExpiresIn   time.Duration // 0 if the log does not show it
}

// Answer decodes the data. Another engine can give these fields values of any type.
func (d ResponseData) Answer() Answer {
	var data struct {
		Error     json.RawMessage `json:"error"`
		BaseURL   json.RawMessage `json:"base_url"`
		TokenID   json.RawMessage `json:"token_id"`
		SecretID  json.RawMessage `json:"secret_id"`
		ExpiresIn Seconds         `json:"expires_in"`
	}
	if d.RawMessage == nil || decode(d.RawMessage, &data) != nil {
		return Answer{}
	}
	return Answer{
		IsRefusal:   data.Error != nil,
		HasToken:    data.TokenID != nil && data.BaseURL != nil,
		HasSecretID: data.SecretID != nil,
		TokenID:     textOf(data.TokenID),
		ExpiresIn:   data.ExpiresIn.Duration,
	}
}

// parseEntry returns nil unless text is one whole entry. Its time is zero if neither it nor its record has one.
func parseEntry(text []byte, ofRecord stamp) *Entry {
	// This is quicker than decoding a record, in whose strings the quotes are escaped.
	if bytes.IndexByte(text, '\\') >= 0 && !bytes.Contains(text, []byte(`operation"`)) {
		return nil
	}
	var decoded struct {
		Entry
		Time stamp `json:"time"`
	}
	if decode(text, &decoded) != nil {
		return nil
	}
	e := &decoded.Entry
	hasType := e.Type == "request" || e.Type == "response"
	if !hasType || e.Request.Operation == "" {
		return nil
	}
	at := decoded.Time
	if !at.isPreferred() {
		at = at.or(movedTime(fieldsOf(text))).or(ofRecord)
	}
	e.Time = at.time
	return e
}
