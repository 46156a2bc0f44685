package connection

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/mount"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/reminder"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/tokencache"
)

// texts are the parts of a response that stay the same from one read to the next.
// Each is made when it is first wanted, and again when what it tells of changes.
type texts struct {
	token     atomic.Pointer[tokenTexts]
	reminders atomic.Pointer[reminderTexts]
}

type tokenTexts struct {
	value     string
	expiresAt time.Time

	id, expiry string
}

type reminderTexts struct {
	due       []reminder.Reminder
	mountPath string

	warnings []string
}

func (t *texts) ofToken(token tokencache.Token) *tokenTexts {
	last := t.token.Load()
	if last != nil && last.value == token.Value && last.expiresAt.Equal(token.ExpiresAt) {
		return last
	}
	made := &tokenTexts{
		value:     token.Value,
		expiresAt: token.ExpiresAt,
		id:        token.ID(),
		expiry:    mount.Timestamp(token.ExpiresAt),
	}
	t.token.Store(made)
	return made
}

// Warnings are the reminders that hold now, for a response. Callers share them,
// and may only append.
func (c *Connection) Warnings() []string {
	due := c.Facts().Due(c.manager.mount.Now())
	if len(due) == 0 {
		return nil
	}
	mountPath := c.manager.mount.Path()
	last := c.texts.reminders.Load()
	if last != nil && last.mountPath == mountPath && slices.Equal(last.due, due) {
		return last.warnings
	}
	warnings := make([]string, len(due))
	for i, r := range due {
		warnings[i] = r.Text(mountPath, c.Name).String()
	}
	c.texts.reminders.Store(&reminderTexts{due: due, mountPath: mountPath, warnings: warnings})
	return warnings
}
