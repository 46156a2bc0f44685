package reminder

import (
	"fmt"
	"strings"
	"time"
)

func connectionPage(site string) string {
	return "in Avinode (" + site + "), open Company → APIs → your connection"
}

// HowToRotate leads up to RotateCommand. site is a ConnectionState's Site.
func HowToRotate(site string) string {
	return connectionPage(site) + " → OAuth, click New Secret and save it as new-secret.txt, then run:"
}

// Text is a reminder in words. None of them come from Avinode.
type Text struct {
	Summary     string // which connection, what and by when
	Description string // whose it is, in the operator's words
	Action      string // where to click in Avinode
	Command     string // what to run afterwards
}

func (t Text) String() string {
	if t.Description != "" {
		t.Summary += " (" + t.Description + ")"
	}
	return strings.TrimSpace(t.Summary + " " + t.Action + " " + t.Command)
}

// Command is the vault command that does verb to path in mount, which ends in a slash.
// If mount has several parts it may start with its namespace. The command then clears
// the namespace, or the CLI would add VAULT_NAMESPACE in front once more.
func Command(verb, mount, path string) string {
	if strings.Count(mount, "/") > 1 {
		verb += ` -namespace=""`
	}
	return "vault " + verb + " " + mount + path
}

// RotateCommand is the command that puts a new secret in.
func RotateCommand(mount, name string) string {
	return Command("write", mount, "rotate/"+name) +
		" client_secret=@new-secret.txt secret_expires_at=YYYY-MM-DD"
}

// Text puts r into words for the connection name on mount, which ends in a slash.
func (r Reminder) Text(mount, name string) Text {
	t := Text{Action: "To rotate: " + HowToRotate(r.Site), Command: RotateCommand(mount, name)}
	var what string
	switch r.Stage {
	case DueSoon:
		what = "rotate the client secret by " + formatDate(r.Deadline) + r.expiryNote()
	case Overdue:
		what = "the client secret was due for rotation on " + formatDate(r.Deadline) + r.expiryNote()
	case Expired:
		what = "the client secret expired on " + formatDate(r.Deadline) + "; rotate it now"
	case Rejected:
		what = "Avinode has refused the credentials since " + formatDate(r.Since) +
			"; act now, as no new token can be issued"
		t.Action = fmt.Sprintf("See %sstatus/%s for the cause. If the secret is expired or revoked: %s",
			mount, name, HowToRotate(r.Site))
	case Working:
		what = "Avinode accepts the credentials again; there is nothing to do"
		t = Text{}
	case Unused:
		what = "no token has been issued for 45 days, and Avinode may turn the connection off on " +
			formatDate(r.Deadline)
		t.Action = "If it is no longer needed, remove it in Avinode and delete " + mount + "config/" + name + ". " +
			"To keep it, use it before then. To see that it is still on: " + connectionPage(r.Site) + ", then run:"
		t.Command = Command("write -f", mount, "check/"+name)
	}
	t.Summary = fmt.Sprintf("Avinode connection %q at %s: %s.", name, strings.TrimSuffix(mount, "/"), what)
	t.Description = r.Description
	return t
}

func (r Reminder) expiryNote() string {
	switch {
	case r.Expiry.IsZero():
		return ""
	case r.Expiry.Equal(r.Deadline):
		return ", when it expires"
	}
	return "; it expires on " + formatDate(r.Expiry)
}

func formatDate(t time.Time) string { return t.UTC().Format("2006-01-02 15:04 UTC") }
