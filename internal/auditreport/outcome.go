package auditreport

import (
	"regexp"
	"strconv"
	"strings"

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

	errorList = regexp.MustCompile(`^(\d) errors? occurred:([^*]*)\* `)
)

// withNewlines undoes what a log pipeline has put in place of the newlines in a list of errors.
func withNewlines(text string) string {
	m := errorList.FindStringSubmatch(text)
	if m == nil {
		return text
	}
	count, _ := strconv.Atoi(m[1])
	replacement := m[2]
	text = strings.TrimRight(text, replacement+" ")
	return strings.Replace(text, replacement+"* ", "\n\t* ", count)
}

func outcomeOf(e *auditlog.Entry, answer auditlog.Answer) outcome {
	switch {
	case e.Error != "" && denial.MatchString(withNewlines(e.Error)):
		return denied
	case e.Error != "" && forwarding.MatchString(withNewlines(e.Error)):
		return forwarded
	case e.Error != "" || answer.IsRefusal:
		return failed
	case e.IsResponse():
		return succeeded
	}
	return unanswered
}
