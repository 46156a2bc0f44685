package webhook

import (
	"encoding/json"
	"slices"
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

func (m Message) encode(f Format) ([]byte, error) {
	paragraphs := slices.DeleteFunc([]string{m.Data.Summary, m.Data.Action, m.Data.Command}, func(p string) bool { return p == "" })
	switch f {
	case Slack:
		return json.Marshal(slackBody(paragraphs))
	case Teams:
		return json.Marshal(teamsBody(paragraphs))
	}
	return json.Marshal(m)
}

type textNode struct {
	Type string `json:"type"`
	Text string `json:"text"`
}

type slackMessage struct {
	Text     string       `json:"text"` // shown in notifications
	Markdown bool         `json:"mrkdwn"`
	Blocks   []slackBlock `json:"blocks"`
}

type slackBlock struct {
	Type string   `json:"type"`
	Text textNode `json:"text"`
}

// slackEscaper disarms the characters with which Slack marks links and mentions.
var slackEscaper = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;")

func slackBody(paragraphs []string) slackMessage {
	m := slackMessage{Text: slackEscaper.Replace(paragraphs[0])}
	for _, p := range paragraphs {
		m.Blocks = append(m.Blocks, slackBlock{"section", textNode{"plain_text", slackEscaper.Replace(p)}})
	}
	return m
}

type teamsMessage struct {
	Type        string            `json:"type"`
	Attachments []teamsAttachment `json:"attachments"`
}

type teamsAttachment struct {
	ContentType string       `json:"contentType"`
	ContentURL  *string      `json:"contentUrl"` // null
	Content     adaptiveCard `json:"content"`
}

type adaptiveCard struct {
	Schema  string     `json:"$schema"`
	Type    string     `json:"type"`
	Version string     `json:"version"`
	Body    []richText `json:"body"`
}

type richText struct {
	Type    string     `json:"type"`
	Inlines []textNode `json:"inlines"`
}

// teamsBody uses TextRun because TextBlock would read the text as Markdown.
func teamsBody(paragraphs []string) teamsMessage {
	card := adaptiveCard{Schema: "http://adaptivecards.io/schemas/adaptive-card.json", Type: "AdaptiveCard", Version: "1.2"}
	for _, p := range paragraphs {
		card.Body = append(card.Body, richText{"RichTextBlock", []textNode{{"TextRun", p}}})
	}
	return teamsMessage{"message", []teamsAttachment{{ContentType: "application/vnd.microsoft.card.adaptive", Content: card}}}
}
