package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditlog"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditreport"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/input"
)

const help = `avinode-audit says who read and changed what in the Avinode secrets engine,
from the audit logs of Vault or OpenBao.

Usage:
  avinode-audit access  [flags] LOG...   a row for each caller and connection
  avinode-audit changes [flags] LOG...   a row for each change or attempt, in order of time
  avinode-audit tokens -caller=CALLER [flags] LOG...
                                         a caller's Vault tokens, and all that they created
  avinode-audit -version

A LOG is a file, a directory, or - for standard input. It can be compressed.
Each node writes its own log, so give those of every node.

Flags:
  -caller CALLER    An entity ID, an accessor as the log shows it, a display name or a role.
  -format FORMAT    table (the default), json or csv.
  -plugin NAME      The plugin's name in the catalog (default avinode).

Flags of access and changes:
  -since TIME       Leave out what came before this instant.
  -until TIME       Leave out this instant, and what came after it. So -until=2027-04-01
                    ends with 31 March.
  -connection NAME  A connection's name, or a glob such as 'eu-*'.
  -mount PATH       A mount's path with its namespace, such as eu/avinode, or a glob.
  -max-silence PERIOD
                    Exit 2 if no log has an entry, of any engine, for longer than this,
                    such as 1h.

Flags of access:
  -token-id ID      List only those who had, or may have had, this access token.
  -token-hash HASH  Beside -token-id, the ID's hmac-sha256: hash, for a log that hides the ID.

Repeat -caller, -connection or -mount to ask about several. A TIME is a date, such as
2027-01-01 or '2027-01-01 14:00', in UTC unless it gives an offset; a period back from
now, such as 90d or 3mo; or Unix time in seconds.

Exit status:
  0  The logs show no loss, whether or not there are rows.
  1  A flag is wrong, or a file is missing.
  2  The rows are printed, but may be incomplete. Standard error says why.
`

var (
	commands = []string{"access", "changes", "tokens"}
	formats  = []string{"table", "json", "csv"}

	errVersion = errors.New("the version was asked for")
)

type options struct {
	command    string
	format     string
	query      auditreport.Query
	paths      []string
	maxSilence time.Duration // 0 for no limit
	now        time.Time
}

// parseOptions returns flag.ErrHelp or errVersion if that is what args ask for.
func parseOptions(args []string, now time.Time) (*options, error) {
	opts := &options{now: now}
	if len(args) > 0 && slices.Contains(commands, args[0]) {
		opts.command = args[0]
		args = args[1:]
	}
	flags := opts.flags()
	wantsVersion := flags.Bool("version", false, "")
	var err error
	opts.paths, err = parseAmongArguments(flags, args)
	switch {
	case errors.Is(err, flag.ErrHelp):
		return nil, err
	case *wantsVersion:
		return nil, errVersion
	case opts.command == "":
		return nil, errors.New("start with access, changes or tokens")
	case err != nil:
		return nil, err
	}
	return opts, opts.check()
}

// flags defines those that the command takes.
func (o *options) flags() *flag.FlagSet {
	q := &o.query
	flags := flag.NewFlagSet(o.command, flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.StringVar(&o.format, "format", "table", "")
	flags.StringVar(&q.Plugin, "plugin", "avinode", "")
	flags.Func("caller", "", appendTo(&q.Callers))
	if o.command == "tokens" {
		q.WantsTokens = true
		return flags
	}
	flags.Func("since", "", setTime(&q.Since, o.now))
	flags.Func("until", "", setTime(&q.Until, o.now))
	flags.Func("connection", "", appendGlobTo(&q.Connections))
	flags.Func("mount", "", appendGlobTo(&q.Mounts))
	flags.Func("max-silence", "", setPeriod(&o.maxSilence))
	q.OnlyChanges = o.command == "changes"
	if o.command == "access" {
		// These are checked later, since the flag package would quote a token given by mistake.
		flags.Func("token-id", "", setOnce(&q.TokenID))
		flags.Func("token-hash", "", setOnce(&q.TokenHash))
	}
	return flags
}

// parseAmongArguments also takes flags that follow an argument, and returns the arguments.
func parseAmongArguments(flags *flag.FlagSet, args []string) (arguments []string, err error) {
	var afterFlags []string
	if end := slices.Index(args, "--"); end >= 0 {
		args, afterFlags = args[:end], args[end+1:]
	}
	for {
		if err := flags.Parse(args); err != nil {
			return nil, err
		}
		if flags.NArg() == 0 {
			return append(arguments, afterFlags...), nil
		}
		arguments = append(arguments, flags.Arg(0))
		args = flags.Args()[1:]
	}
}

func (o *options) check() error {
	q := o.query
	switch {
	case !slices.Contains(formats, o.format):
		return errors.New("-format must be table, json or csv")
	case q.Plugin == "":
		return errors.New("-plugin must not be empty")
	case q.TokenID != "" && !auditreport.IsTokenID(q.TokenID):
		return errors.New("-token-id must be 16 hex digits, which scripts/token-id.sh gives for a token")
	case q.TokenHash != "" && !auditlog.IsHash([]byte(q.TokenHash)):
		return errors.New("-token-hash must be hmac-sha256: and 64 hex digits")
	case q.TokenHash != "" && q.TokenID == "":
		return errors.New("-token-hash needs -token-id")
	case !q.Until.IsZero() && !q.Since.Before(q.Until):
		return fmt.Errorf("-since, %s, must be before -until, %s", timeText(q.Since), timeText(q.Until))
	case q.WantsTokens && len(q.Callers) == 0:
		return errors.New("tokens needs -caller")
	case len(o.paths) == 0:
		return errors.New("name at least one log: a file, a directory, or - for standard input")
	}
	return nil
}

// errEmpty keeps a shell variable that is not set from changing the question in silence.
var errEmpty = errors.New("must not be empty")

func setOnce(hex *string) func(string) error {
	return func(value string) error {
		value = strings.ToLower(strings.Trim(value, "\" \r\n"))
		switch {
		case value == "":
			return errEmpty
		case *hex != "":
			return errors.New("can be given only once")
		}
		*hex = value
		return nil
	}
}

func appendTo(list *[]string) func(string) error {
	return func(value string) error {
		if value == "" {
			return errEmpty
		}
		*list = append(*list, value)
		return nil
	}
}

func appendGlobTo(list *[]string) func(string) error {
	return func(glob string) error {
		if _, err := path.Match(glob, ""); err != nil {
			return errors.New("is not a valid glob")
		}
		return appendTo(list)(glob)
	}
}

func setTime(t *time.Time, now time.Time) func(string) error {
	return func(value string) (err error) {
		*t, err = parseTime(strings.TrimSpace(value), now)
		return err
	}
}

func setPeriod(d *time.Duration) func(string) error {
	return func(value string) error {
		value = strings.TrimSpace(value)
		seconds, err := input.Seconds(value)
		if err != nil || seconds == 0 || bareNumber.MatchString(value) {
			return errors.New("must be a period like 30m, 12h or 3d")
		}
		*d = time.Duration(seconds) * time.Second
		return nil
	}
}

var (
	unixTime   = regexp.MustCompile(`^@?(\d{10})$`)
	bareNumber = regexp.MustCompile(`^[\d.]*$`)
)

// parseTime refuses a period with no unit: nobody who writes 90 or 2027 means seconds.
func parseTime(value string, now time.Time) (time.Time, error) {
	if m := unixTime.FindStringSubmatch(value); m != nil {
		seconds, err := strconv.ParseInt(m[1], 10, 64)
		return time.Unix(seconds, 0).UTC(), err
	}
	date, dateErr := input.Date(value)
	if dateErr == nil {
		return date, nil
	}
	period, err := input.ParsePeriod(value)
	if err != nil || bareNumber.MatchString(value) {
		return time.Time{}, fmt.Errorf("is no period like 90d or 3mo, and as a date it %w", dateErr)
	}
	back := input.Period{Months: -period.Months, Seconds: -period.Seconds}
	return back.From(now.UTC().Truncate(time.Second)), nil
}
