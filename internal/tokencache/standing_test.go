package tokencache

import (
	"testing"
	"time"
)

func TestOnlyATokenEndsARefusal(t *testing.T) {
	first := time.Unix(1000, 0)
	later := time.Unix(2000, 0)
	untried := Standing{Verdict: Untried}
	accepted := Standing{Verdict: Accepted}
	refused := Standing{Verdict: Refused, RefusedSince: first}
	inherited := Standing{Verdict: Untried, RefusedSince: first}
	for name, tc := range map[string]struct{ got, want Standing }{
		"untried, and the server is down":  {untried.afterSending(), Standing{Verdict: Unconfirmed}},
		"accepted, and the server is down": {accepted.afterSending(), accepted},
		"accepted, then refused":           {accepted.afterRefusal(first), refused},
		"accepted, then replaced":          {accepted.afterReplacing(), untried},
		"refused again":                    {refused.afterRefusal(later), refused},
		"refused, then replaced":           {refused.afterReplacing(), inherited},
		"those, and the server is down":    {inherited.afterSending(), refused},
		"a stored success":                 {StoredStanding(false, time.Time{}), Standing{Verdict: Unconfirmed}},
		"a stored refusal":                 {StoredStanding(false, first), refused},
		"stored untried, after a refusal":  {StoredStanding(true, first), inherited},
	} {
		if tc.got != tc.want {
			t.Errorf("%s: got %+v, want %+v", name, tc.got, tc.want)
		}
	}
}
