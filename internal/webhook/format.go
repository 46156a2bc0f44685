package webhook

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"
)

// Format is the shape of a webhook's body.
type Format string

// The formats.
const (
	JSON  Format = "json"
	Slack Format = "slack"
	Teams Format = "teams"
)

// Message is one notification.
type Message struct {
	ID   string    `json:"-"` // the same on every try
	Type string    `json:"type"`
	Time time.Time `json:"timestamp"`
	Data Data      `json:"data"`
}

// Data is what a Message says.
type Data struct {
	Mount      string    `json:"mount"`
	Connection string    `json:"connection,omitempty"`
	Deadline   time.Time `json:"deadline,omitzero"`
	Summary    string    `json:"summary"`
	Action     string    `json:"action,omitempty"`
	Command    string    `json:"command,omitempty"`
}

// The chat bodies. Each %s takes JSON. Teams gets TextRun because TextBlock
// would read the text as Markdown.
const (
	slackBody  = `{"text":%s,"mrkdwn":false,"blocks":[%s]}`
	slackBlock = `{"type":"section","text":{"type":"plain_text","text":%s}}`
	teamsBlock = `{"type":"RichTextBlock","inlines":[{"type":"TextRun","text":%s}]}`
	teamsBody  = `{"type":"message","attachments":[{"contentType":"application/vnd.microsoft.card.adaptive","contentUrl":null,` +
		`"content":{"$schema":"http://adaptivecards.io/schemas/adaptive-card.json","type":"AdaptiveCard","version":"1.2","body":[%s]}}]}`
)

// slackEscape disarms the characters with which Slack marks links and mentions.
var slackEscape = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;").Replace

func (m Message) encode(f Format) ([]byte, error) {
	var slack, teams []string
	for _, p := range []string{m.Data.Summary, m.Data.Action, m.Data.Command} {
		if p != "" {
			slack = append(slack, fmt.Sprintf(slackBlock, quote(slackEscape(p))))
			teams = append(teams, fmt.Sprintf(teamsBlock, quote(p)))
		}
	}
	switch f {
	case Slack:
		return fmt.Appendf(nil, slackBody, quote(slackEscape(m.Data.Summary)), strings.Join(slack, ",")), nil
	case Teams:
		return fmt.Appendf(nil, teamsBody, strings.Join(teams, ",")), nil
	}
	return json.Marshal(m)
}

func quote(s string) []byte {
	quoted, _ := json.Marshal(s) // No string fails.
	return quoted
}
