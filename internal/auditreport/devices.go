package auditreport

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditlog"
)

// An audit device logs the request that disables it, and not the response. Any other device
// logs both. So if no log has that response, auditing was off, as far as these logs go.

// devices is what happened to the audit devices.
type devices struct {
	disabled map[key]disabling
	answered map[key]bool
	enabled  []time.Time
}

// disabling is a request to disable a device.
type disabling struct {
	time    time.Time
	device  string
	caller  Caller
	address string
}

func (d *devices) add(e *auditlog.Entry) {
	device, isAboutOne := strings.CutPrefix(e.Request.Path, "sys/audit/")
	if !isAboutOne {
		return
	}
	id := keyOf(e.Request.ID)
	switch {
	case e.Request.Operation == "update" && device == "test" && e.Error == "": // A device starts its log with this.
		d.enabled = append(d.enabled, e.Time)
	case e.Request.Operation != "delete" || id == noKey:
	case e.IsResponse() || e.Error != "":
		d.answered[id] = true
	default:
		d.disabled[id] = disabling{e.Time, device, callerOf(e.Auth), e.Request.RemoteAddress}
	}
}

// timesWithNoAuditing returns a sentence for each that overlaps any of some periods.
func (c *Collector) timesWithNoAuditing(periods []period) (gaps []string) {
	for id, d := range c.devices.disabled {
		if c.devices.answered[id] {
			continue
		}
		next := c.nextEntryAfter(d.time)
		off := period{d.time, cmp.Or(next, endOfTime).Add(-time.Nanosecond)}
		if !slices.ContainsFunc(periods, off.overlaps) {
			continue
		}
		end := "No log has a later entry."
		if !next.IsZero() {
			end = "The next entry is of " + timeText(next) + "."
		}
		gaps = append(gaps, fmt.Sprintf("At %s, %s switched auditing off, by disabling the device %q. %s", timeText(d.time), d.who(), d.device, end))
	}
	slices.Sort(gaps)
	return gaps
}

// nextEntryAfter returns zero if there is none. It passes over the second that follows a
// disabling, in which a device can still log the requests that were under way.
func (c *Collector) nextEntryAfter(disabled time.Time) (next time.Time) {
	for t := range c.timeline.within(period{disabled.Add(time.Second), endOfTime}) {
		next = t
		break
	}
	for _, t := range c.devices.enabled {
		if t.After(disabled) {
			next = earlier(next, t)
		}
	}
	return next
}

func (d disabling) who() string {
	text := fmt.Sprintf("the caller %q", d.caller.Name)
	if d.caller.Role != "" {
		text += fmt.Sprintf(" with the role %q", d.caller.Role)
	}
	if d.caller.EntityID != "" {
		text += " (entity " + d.caller.EntityID + ")"
	}
	return text + " at " + d.address
}
