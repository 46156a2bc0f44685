// Command avinode-audit says who read and changed what in the Avinode secrets engine.
// It reads Vault's audit logs and nothing else. docs/audit.md is its manual.
package main

import (
	"bufio"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"strings"
	"time"

	"github.com/mattn/go-isatty"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditreport"
)

const (
	exitComplete   = 0
	exitUsage      = 1
	exitIncomplete = 2
)

// linkedVersion is set when a release is linked.
var linkedVersion string

// version falls back on the module's, which go install records.
func version() string {
	if linkedVersion != "" {
		return linkedVersion
	}
	if build, ok := debug.ReadBuildInfo(); ok && strings.HasPrefix(build.Main.Version, "v") {
		return build.Main.Version
	}
	return "v0.0.0-dev"
}

// console is what the command reads and writes, apart from the logs that it is given.
type console struct {
	in         io.Reader
	out, err   io.Writer
	isTerminal bool // of err
}

func main() {
	// When memory runs out, Go exits with 2, which here promises rows. This has it abort instead.
	debug.SetTraceback("crash")
	isTerminal := isatty.IsTerminal(os.Stderr.Fd()) || isatty.IsCygwinTerminal(os.Stderr.Fd())
	os.Exit(run(os.Args[1:], console{os.Stdin, os.Stdout, os.Stderr, isTerminal}))
}

func run(args []string, con console) int {
	opts, err := parseOptions(args, time.Now())
	switch {
	case errors.Is(err, flag.ErrHelp):
		fmt.Fprint(con.out, help)
		return exitComplete
	case errors.Is(err, errVersion):
		fmt.Fprintln(con.out, "avinode-audit", version())
		return exitComplete
	case err != nil:
		return con.fail(fmt.Errorf("%w; see avinode-audit -help", err))
	}
	logs, err := findLogs(opts.paths)
	if err != nil {
		return con.fail(err)
	}

	collector := auditreport.NewCollector(opts.query)
	readLogs(logs, opts.query, collector, con)

	out := bufio.NewWriter(con.out)
	report, err := writeReport(out, opts, collector)
	if err = errors.Join(err, out.Flush()); err != nil {
		return con.fail(err)
	}
	summary := summary{opts: opts, logs: logs, collector: collector, report: report}
	gaps := summary.gaps()
	summary.write(con.err, gaps)
	if len(gaps) > 0 {
		return exitIncomplete
	}
	return exitComplete
}

func (con console) fail(err error) int {
	fmt.Fprintln(con.err, "avinode-audit:", printable(err.Error()))
	return exitUsage
}
