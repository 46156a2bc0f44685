package auditreport

// Gaps says why any report may be incomplete, though every line was read.
func (c *Collector) Gaps() []string {
	gaps := append(c.wrongLogs(), c.timesWithNoAuditing(c.periodsThatMatter())...)
	if c.responseIDs.isShared {
		gaps = append(gaps, "Several requests have the same ID, and so count as one. A log pipeline seems to have masked request.id; "+
			"export the entries with that field as Vault wrote it.")
	}
	return gaps
}

// periodsThatMatter is the query's period, or the parts of it in which its token can have been handed out.
func (c *Collector) periodsThatMatter() (periods []period) {
	whole := c.query.period()
	lives := c.possibleLives()
	if len(lives) == 0 {
		return []period{whole}
	}
	for _, life := range lives {
		if life.overlaps(whole) {
			periods = append(periods, period{later(life.from, whole.from), earlier(life.to, whole.to)})
		}
	}
	return periods
}

// wrongLogs says why the logs cannot have the answer at all.
func (c *Collector) wrongLogs() []string {
	switch {
	case c.first.IsZero():
		return []string{"No audit entry could be read."}
	case c.query.period().to.Before(c.first):
		return []string{"The period ends before the first entry, so the logs say nothing about it."}
	case !c.inLogs.hasRequest:
		return []string{"No entry is of the plugin named " + c.query.Plugin + ". If it has another name in the catalog, give that with -plugin."}
	case c.inLogs.isOfAStandby(), c.inPeriod.isOfAStandby():
		return []string{"These logs are a standby's, which only forwarded the plugin's requests. Add the active node's log."}
	}
	return nil
}

// activity is what happened to the plugin's requests.
type activity struct{ hasRequest, hasForwarded, hasServed bool }

func (a *activity) add(r *request) {
	a.hasRequest = true
	a.hasForwarded = a.hasForwarded || r.outcome == forwarded
	// A standby denies requests, and gives help, by itself.
	a.hasServed = a.hasServed || (r.outcome == succeeded || r.outcome == failed) && r.target.Value().operation != "help"
}

func (a *activity) isOfAStandby() bool { return a.hasForwarded && !a.hasServed }
