package auditreport

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/auditlog"
)

// at is a time of one day.
func at(clock string) time.Time {
	t, err := time.Parse(time.DateTime, "2027-03-02 "+clock)
	if err != nil {
		panic(err)
	}
	return t
}

// otherEngineAt gives an entry for each time.
func otherEngineAt(clocks ...string) (log entries) {
	for _, clock := range clocks {
		log = append(log, &auditlog.Entry{Time: at(clock), Type: "response"})
	}
	return log
}

func TestSilences_CoverThePeriodToItsEnds(t *testing.T) {
	log := otherEngineAt("12:00:59.9", "10:00:00.5", "10:30:00", "10:31:00", "12:00:00")
	inner := []string{"10:31:00 to 12:00:00", "10:00:00 to 10:30:00"}
	now := at("18:00:00.5")
	for name, tc := range map[string]struct {
		log   entries
		query Query
		want  []string
	}{
		"no period":            {log, Query{}, inner},
		"a start":              {log, Query{Since: at("07:00:00")}, append([]string{"12:00:59 to 18:00:00", "07:00:00 to 10:00:00"}, inner...)},
		"an end":               {log, Query{Until: at("14:00:00")}, append([]string{"12:00:59 to 14:00:00"}, inner...)},
		"an end to come":       {log, Query{Until: at("19:00:00")}, inner},
		"both, one to come":    {log, Query{Since: at("12:00:30"), Until: at("19:00:00")}, []string{"12:00:59 to 18:00:00"}},
		"inside a silence":     {log, Query{Since: at("11:00:00"), Until: at("11:30:00")}, []string{"11:00:00 to 11:30:00"}},
		"a start to come":      {log, Query{Since: at("19:00:00")}, nil},
		"an end before all":    {log, Query{Until: at("09:00:00")}, nil},
		"no entry":             {nil, Query{Since: at("17:00:00")}, []string{"17:00:00 to 18:00:00"}},
		"no entry, no start":   {nil, Query{Until: at("17:00:00")}, nil},
		"another connection's": {log, Query{Connections: []string{"none"}}, inner},
	} {
		t.Run(name, func(t *testing.T) {
			var got []string
			for _, s := range tc.log.collect(tc.query).Silences(time.Minute, now) {
				got = append(got, s.From.Format(time.TimeOnly)+" to "+s.To.Format(time.TimeOnly))
			}
			assert.Equal(t, tc.want, got)
		})
	}
}
