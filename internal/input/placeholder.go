package input

import (
	"regexp"
	"strings"
)

// A secret can be any text, so these match only what is plainly something else.
// Each can be the whole value, or a part of a header or a URL.
var (
	placeholder = partOfValue(
		`\$\{[^}]+\}+`, `\$\([\w .\/-]+\)`, `\$(env:)?[A-Z0-9_]*(_[A-Z0-9]+|TOKEN|SECRET|KEY)`, `%[A-Z_]{4,}%`, // shells and CI
		`\{\{.+\}\}`, `#\{[\w.]+\}#?`, `\(\([\w.-]+\)\)`, `__[A-Z_]+__`, `<[\w .:\/#-]+>`, // templates
		`(?i:your[_-][a-z_-]+|change[_-]?me|replace[_-]?me)`, // examples
	)
	mask = partOfValue(
		`\S{0,8}[*•●]{3,}\S{0,8}`, `(?i:x{6,})`, `(?i:[[(]?(redacted|masked|hidden|sensitive( value)?)[])]?)`,
		`VALUE_SPECIFIED_IN_NO_LOG_PARAMETER`, `hmac-sha256:[0-9a-f]+`,
	)
	// What a language prints in place of an object.
	objectText = partOfValue(
		`(System|Microsoft|Azure|Amazon|Newtonsoft)(\.[A-Z][A-Za-z]+\d{0,2})+(\[\]|\x60\d.*)?`, `@\{\w+=.*\}`, // .NET, PowerShell
		`\[(object \w+|Function.*)\]`, `Promise \{.*\}`, `Calling \[toString\] on an \[Output<T>\].*`, // JavaScript, Pulumi
		`(\[+L)?([a-z]\w*\.)+[A-Z][\w$]*;?@[0-9a-f]{5,8}`, `\[+[BCI]@[0-9a-f]{5,8}`, `Optional(\[.*\]|\.empty)`, // Java
		`<[\w.]+[ :].*>`, `Secret(Str|Bytes)\(.*\)`, `b'.*'`, // Python
		`#<[A-Z][\w:]*.*>`, `([\w:]+=)?(HASH|ARRAY|SCALAR|CODE|GLOB)\(0x[0-9a-f]+\)`, `Resource id #\d+`, // Ruby, Perl, PHP
		`%![a-z]\(.*\)`, `(&\{.*\}|map\[.*\])`, // Go
	)
	unsetValue = regexp.MustCompile(`^(\w+ )?(null|None|undefined|nil|NaN|Array|Object)$`)
	fileName   = regexp.MustCompile(`^@?([\w .~:\/\\-]+\.(txt|json|ya?ml|env|pem|key|secret|token)|` +
		`(~|\.\.?|/run|/etc|/var|/home|/tmp|/opt|/mnt|/vault|/Users|file:/)/.+|[A-Z]:\\.+)$`)
)

func partOfValue(patterns ...string) *regexp.Regexp {
	return regexp.MustCompile(`(^|[ /=])(` + strings.Join(patterns, "|") + `)($|[/&?])`)
}

// PlaceholderHint says that the value of a write-only field is plainly not a
// secret. It is empty for any other value, and never quotes the value.
func PlaceholderHint(field, value string) string {
	switch {
	case placeholder.MatchString(value), unsetValue.MatchString(value):
		return field + " looks like a template's placeholder that was not filled in; write the real value"
	case objectText.MatchString(value):
		return field + " looks like a template's placeholder, or what a program prints in place of an object; " +
			"write the real value"
	case mask.MatchString(value):
		return field + " looks like a mask that was shown in place of the value; write the real value"
	case fileName.MatchString(value) && !strings.HasPrefix(value, "https://"):
		return field + " looks like a file's name; write the file's content, which the CLI does for " + field + "=@FILE"
	}
	return ""
}
