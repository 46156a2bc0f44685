package webhook

import (
	"encoding/json"
	"fmt"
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
	Text  Format = "text"
)

// Formats are all there are.
var Formats = []Format{JSON, Slack, Teams, Text}

// Message is one notification.
type Message struct {
	ID   string    `json:"-"` // the same on every try
	Type string    `json:"type"`
	Time time.Time `json:"timestamp"`
	Data Data      `json:"data"`
}

// Data is what a Message says.
type Data struct {
	Mount       string    `json:"mount"`
	Connection  string    `json:"connection,omitempty"`
	Description string    `json:"description,omitempty"`
	Deadline    time.Time `json:"deadline,omitzero"`
	Summary     string    `json:"summary"`
	Action      string    `json:"action,omitempty"`
	Command     string    `json:"command,omitempty"`
}

// The chat bodies. Each %s takes JSON. Teams gets TextRun because TextBlock
// would read the text as Markdown.
const (
	textBody   = `{"text":%s}`
	slackBody  = `{"text":%s,"mrkdwn":false,"blocks":[%s]}`
	slackBlock = `{"type":"section","text":{"type":"plain_text","text":%s}}`
	teamsBlock = `{"type":"RichTextBlock","inlines":[{"type":"TextRun","text":%s}]}`
	teamsBody  = `{"type":"message","attachments":[{"contentType":"application/vnd.microsoft.card.adaptive",` +
		`"contentUrl":null,"content":{"$schema":"http://adaptivecards.io/schemas/adaptive-card.json",` +
		`"type":"AdaptiveCard","version":"1.2","body":[%s]}}]}`
)

// Angle brackets mark links and mentions, even in a code span. Slack has escapes
// for them; Google Chat has none, so it gets look-alikes.
var (
	slackEscape = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;").Replace
	textEscape  = strings.NewReplacer("<", "‹", ">", "›").Replace
	noEscape    = strings.NewReplacer().Replace
)

func (m Message) encode(f Format) ([]byte, error) {
	switch f {
	case Slack:
		text := quote(slackEscape(m.Data.markdown()))
		blocks := m.Data.blocks(slackBlock, slackEscape)
		return fmt.Appendf(nil, slackBody, text, blocks), nil
	case Text:
		text := quote(textEscape(m.Data.markdown()))
		return fmt.Appendf(nil, textBody, text), nil
	case Teams:
		blocks := m.Data.blocks(teamsBlock, noEscape)
		return fmt.Appendf(nil, teamsBody, blocks), nil
	}
	return json.Marshal(m)
}

// blocks fills in block for each of d's paragraphs.
func (d Data) blocks(block string, escape func(string) string) string {
	var blocks []string
	for _, p := range []string{d.Summary, d.Description, d.Action, d.Command} {
		if p != "" {
			blocks = append(blocks, fmt.Sprintf(block, quote(escape(p))))
		}
	}
	return strings.Join(blocks, ",")
}

// markdown is the whole of d for receivers that read markup whatever they are
// told. What must stay as it is goes in a code span, where they find no markup,
// link or mention.
func (d Data) markdown() string {
	code := func(s string) string {
		if s == "" {
			return ""
		}
		return "`" + strings.ReplaceAll(s, "`", "'") + "`"
	}
	lines := []string{d.Summary, code(d.Description), d.Action, code(d.Command)}
	lines = slices.DeleteFunc(lines, func(line string) bool { return line == "" })
	return strings.Join(lines, "\n")
}

func quote(s string) []byte {
	quoted, _ := json.Marshal(s) // No string fails.
	return quoted
}
