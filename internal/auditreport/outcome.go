package auditreport

import (
	"regexp"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditlog"
)

// outcome is how a request ended. If its entries disagree, as when one device leaves out
// the response's data, the higher outcome counts.
type outcome uint8

const (
	unanswered outcome = iota
	forwarded          // by an OpenBao standby; the active node logs it again under another ID
	succeeded
	failed
	denied
)

var (
	// These match a whole line, since the plugin's own errors can quote any text.
	denial     = regexp.MustCompile(`(?m)^(\t\* )?permission denied$`)
	forwarding = regexp.MustCompile(`(?m)(^|\* |: )(cannot write to readonly storage|please forward to the active node)$`)
)

func outcomeOf(e *auditlog.Entry, answer auditlog.Answer) outcome {
	switch {
	case e.Error != "" && denial.MatchString(e.Error):
		return denied
	case e.Error != "" && forwarding.MatchString(e.Error):
		return forwarded
	case e.Error != "" || answer.IsRefusal:
		return failed
	case e.IsResponse():
		return succeeded
	}
	return unanswered
}
