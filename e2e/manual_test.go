package e2e

import (
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The manual is a test. Each sh block belongs to a walkthrough, which runs it as
// written and then checks what it achieved. Blocks are found by page, heading and
// position, never by their text, so an edit to a command shows in its outcome.

// walkthrough is a run through some sections of one page, on a server of its own.
type walkthrough struct {
	name     string
	page     string           // from the top of the checkout
	release  string           // the version of an archive that the reader has in place of a checkout
	needs    func(*testing.T) // skips the walkthrough if the server or a tool is not what it needs
	setUp    func(*reader)
	sections []section
}

// section has a step for each sh block under a heading, in the page's order.
type section struct {
	heading string
	steps   []step
}

// step has either a check, or the reason why no test can run its block.
type step struct {
	before func(*reader)                   // does what the text asks for ahead of the block
	check  func(r *reader, printed string) // checks what the text promises
	notRun string
}

func walkthroughs() []walkthrough {
	return slices.Concat(installWalkthroughs(), imageWalkthroughs(), firstRunWalkthroughs(), usageWalkthroughs(), securityWalkthroughs())
}

// TestManual_Walkthroughs compiles, so no other test runs beside it.
func TestManual_Walkthroughs(t *testing.T) {
	for _, program := range []string{"curl", "git", "jq"} {
		tool(t, program)
	}
	for _, w := range walkthroughs() {
		t.Run(w.name, func(t *testing.T) {
			if w.needs != nil {
				w.needs(t)
			}
			if reasons := w.reasonsNotToRun(); reasons != nil {
				t.Skip("NOT RUN, as " + strings.Join(reasons, "; "))
			}
			t.Parallel()
			w.follow(newReader(t, w.page, w.release))
		})
	}
}

// reasonsNotToRun is nil if any of w's blocks can be run.
func (w walkthrough) reasonsNotToRun() []string {
	var reasons []string
	for _, s := range w.sections {
		for _, step := range s.steps {
			if step.notRun == "" {
				return nil
			}
			reasons = append(reasons, step.notRun)
		}
	}
	return reasons
}

func (w walkthrough) follow(r *reader) {
	if w.setUp != nil {
		w.setUp(r)
	}
	for _, s := range w.sections {
		blocks := r.page.blocks[s.heading]
		require.Len(r, blocks, len(s.steps), "the sh blocks under %q", s.heading)
		for i, step := range s.steps {
			r.follow(step, blocks[i])
		}
	}

	// Harm to a server can stay hidden until it starts again.
	r.vault.Stop()
	r.check(r.vault.Restart(r.Context()))
	r.accepted(r.token("prod"))
	r.checkAuditLog()
}

func TestManual_EachBlockHasOneStepWithACheck(t *testing.T) {
	steps := map[string][]step{}
	for _, w := range walkthroughs() {
		for _, s := range w.sections {
			key := w.page + ": " + s.heading
			steps[key] = append(steps[key], s.steps...)
		}
	}
	for name, p := range readManual(t) {
		for heading, blocks := range p.blocks {
			key := name + ": " + heading
			assert.Len(t, steps[key], len(blocks), "%s needs a step for each sh block", key)
			for i, s := range steps[key] {
				assert.NotEqual(t, s.check == nil, s.notRun == "", "%s, step %d needs either check or notRun", key, i+1)
			}
			delete(steps, key)
		}
	}
	assert.Empty(t, steps, "steps whose section has no sh block")
}

var inlineCommand = regexp.MustCompile("`((?:vault|bao|kubectl|terraform|gh|curl|openssl|sudo|go|(?:bin/)?avinode-audit|scripts/[\\w.-]+)\\s[^`]+)`")

func TestManual_EachCommandIsInABlock(t *testing.T) {
	for name, p := range readManual(t) {
		for _, match := range inlineCommand.FindAllStringSubmatch(p.prose, -1) {
			t.Errorf("%s: put this command in an sh block, so that it is run: %s", name, match[1])
		}
	}
}

var link = regexp.MustCompile(`\]\(([^):#]*)#?([^):]*)\)`)

func TestManual_EachLinkLeadsSomewhere(t *testing.T) { checkLinks(t, "..") }

// A link to a released page's section can be in anybody's own runbook.
func TestManual_KeepsTheAnchorsOfTheRunbooks(t *testing.T) {
	needReleases(t)
	e, manual := &env{T: t}, readManual(t)
	for name, commit := range map[string]string{runbooks: "8829286", "docs/security.md": "c557115"} {
		released := e.save(t.TempDir(), "page.md", e.output(exec.Command("git", "-C", "..", "show", commit+":"+name)))
		assert.Subset(t, manual[name].anchors, readPage(t, released).anchors, name)
	}
}

// checkLinks checks the manual in a checkout or an unpacked archive.
func checkLinks(t *testing.T, dir string) {
	manual := readManualIn(t, dir)
	require.Contains(t, manual, runbooks)
	for name, p := range manual {
		for _, match := range link.FindAllStringSubmatch(p.prose, -1) {
			target, anchor := name, match[2]
			if match[1] != "" {
				target = path.Join(path.Dir(name), match[1])
			}
			_, err := os.Stat(filepath.Join(dir, target))
			assert.NoError(t, err, "a link in %s", name)
			if anchor != "" {
				assert.Contains(t, manual[target].anchors, anchor, "a link from %s to %s", name, target)
			}
		}
	}
}

// page is a page of the manual.
type page struct {
	anchors []string            // of its headings, and those that it keeps from earlier headings
	blocks  map[string][]string // the sh blocks under each heading
	hcl     map[string]string   // the hcl blocks under each heading, joined
	prose   string              // all that is not in a block
}

// readManual returns each page by its path from the top of the checkout.
func readManual(t *testing.T) map[string]page { return readManualIn(t, "..") }

func readManualIn(t *testing.T, dir string) map[string]page {
	manual := map[string]page{}
	for _, pattern := range []string{"*.md", "docs/*.md"} {
		files, err := filepath.Glob(filepath.Join(dir, pattern))
		require.NoError(t, err)
		for _, file := range files {
			manual[strings.TrimPrefix(file, dir+"/")] = readPage(t, file)
		}
	}
	return manual
}

var (
	headingOrBlock = regexp.MustCompile("(?ms)^#+ ([^\n]*)$|^ *```(\\w*)\n(.*?)^ *```$")
	notInAnchor    = regexp.MustCompile(`[^\w -]`)
	keptAnchor     = regexp.MustCompile(`<a id="([^"]+)">`)
	otherLanguages = []string{"console", "go", "http", "json", "text"}
)

func readPage(t *testing.T, file string) page {
	content, err := os.ReadFile(file)
	require.NoError(t, err)
	p := page{blocks: map[string][]string{}, hcl: map[string]string{}, prose: headingOrBlock.ReplaceAllString(string(content), "")}
	for _, match := range keptAnchor.FindAllStringSubmatch(p.prose, -1) {
		p.anchors = append(p.anchors, match[1])
	}
	heading := ""
	for _, match := range headingOrBlock.FindAllStringSubmatch(string(content), -1) {
		title, language, body := match[1], match[2], match[3]
		switch {
		case title != "":
			heading = title
			anchor := notInAnchor.ReplaceAllString(strings.ToLower(title), "")
			p.anchors = append(p.anchors, strings.ReplaceAll(anchor, " ", "-"))
		case language == "sh":
			p.blocks[heading] = append(p.blocks[heading], body)
		case language == "hcl":
			p.hcl[heading] += body
		default:
			assert.Contains(t, otherLanguages, language, "%s: mark this block as sh, so that it is run:\n%s", file, body)
		}
	}
	return p
}
