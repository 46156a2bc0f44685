package reminder

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var start = time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC)

func on(n int) time.Time { return start.Add(time.Duration(n) * day) }

func TestPending_EachStageComesOnce(t *testing.T) {
	for name, tc := range map[string]struct {
		secret Secret
		want   string // the day of each reminder, and the state that it tells of
	}{
		"an age limit": {
			secret: Secret{RotateAfter: 90 * day, RemindBefore: 14 * day},
			want:   "76 due_soon, 83 due_soon, 89 due_soon, 90 overdue, 97 overdue, 104 overdue, 111 overdue",
		},
		"an expiry": {
			secret: Secret{ExpiresAt: on(100), RemindBefore: 14 * day},
			want:   "86 due_soon, 93 due_soon, 99 due_soon, 100 expired, 107 expired",
		},
		"an age limit before the expiry": {
			secret: Secret{ExpiresAt: on(100), RotateAfter: 90 * day, RemindBefore: 14 * day},
			want:   "76 due_soon, 83 due_soon, 89 due_soon, 90 overdue, 93 overdue, 97 overdue, 99 overdue, 100 expired, 107 expired",
		},
		"remind_before of 3 days": {
			secret: Secret{ExpiresAt: on(105), RotateAfter: 200 * day, RemindBefore: 3 * day},
			want:   "102 due_soon, 104 due_soon, 105 expired",
		},
		"remind_before under a day": {
			secret: Secret{ExpiresAt: on(105), RemindBefore: 12 * time.Hour},
			want:   "98 due_soon, 104 due_soon, 104.5 due_soon, 105 expired",
		},
		"no deadline": {secret: Secret{RemindBefore: 14 * day}},
	} {
		t.Run(name, func(t *testing.T) {
			s := tc.secret
			s.CreatedAt = start
			delivered := Delivered{}
			var got []string
			for now := start; now.Before(on(112)); now = now.Add(time.Hour) {
				for _, r := range (ConnectionState{Secret: s, LastUsed: now}).Pending(now, delivered) {
					delivered.Record(r)
					got = append(got, fmt.Sprint(now.Sub(start).Hours()/24, " ", s.State(now)))
				}
			}
			assert.Equal(t, tc.want, strings.Join(got, ", "))
		})
	}
}

func TestPending_ARecoveryNoticeFollowsOnlyARejection(t *testing.T) {
	rejected := ConnectionState{LastUsed: start, RejectedSince: start}
	working := ConnectionState{LastUsed: start, Accepted: true}
	delivered := Delivered{}
	for i, step := range []struct {
		facts ConnectionState
		want  string
	}{{working, ""}, {rejected, "credentials_rejected"}, {rejected, ""}, {ConnectionState{LastUsed: start}, ""}, {working, "credentials_working"}, {working, ""}} {
		got := ""
		for _, r := range step.facts.Pending(start, delivered) {
			delivered.Record(r)
			got += string(r.Stage)
		}
		assert.Equal(t, step.want, got, "step %d", i)
	}
}

func TestPending_ARecoveryNoticeKeepsItsKey(t *testing.T) {
	key := func(rejected, lastToken int) string {
		delivered := Delivered{}
		delivered.Record(Reminder{Stage: Rejected, Since: on(rejected)})
		return ConnectionState{LastUsed: on(lastToken), Accepted: true}.Pending(on(9), delivered)[0].Key()
	}
	assert.Equal(t, key(1, 4), key(1, 3))
	assert.NotEqual(t, key(2, 3), key(1, 3))
}

func TestDue_UnusedAfter45Days(t *testing.T) {
	state := ConnectionState{LastUsed: start}
	assert.Empty(t, state.Due(on(45).Add(-time.Second)))
	due := state.Due(on(45))
	require.Len(t, due, 1)
	assert.Equal(t, Unused, due[0].Stage)
	assert.Equal(t, on(60), due[0].Deadline)
	assert.Contains(t, due[0].Text("air/", "prod").Action, "remove it in Avinode and delete air/config/prod")
}

func TestText_SaysWhichWhenWhereAndWhatToRun(t *testing.T) {
	for stage, command := range map[Stage]string{
		DueSoon: "rotate/prod client_secret=", Overdue: "rotate/prod client_secret=", Expired: "rotate/prod client_secret=",
		Rejected: "rotate/prod client_secret=", Unused: "check/prod",
	} {
		t.Run(string(stage), func(t *testing.T) {
			text := Reminder{Stage: stage, Since: on(3), Deadline: on(3)}.Text("air/", "prod").String()
			for _, want := range []string{`"prod"`, "2027-01-04 00:00 UTC", "Company → APIs", "vault write ", "air/" + command} {
				assert.Contains(t, text, want)
			}
		})
	}
}

func TestCommand_ClearsTheNamespaceIfTheMountMayNameIt(t *testing.T) {
	for mount, want := range map[string]string{"air/": "vault write air/rotate/a ", "eu/air/": `vault write -namespace="" eu/air/rotate/a `} {
		t.Run(mount, func(t *testing.T) {
			got := RotateCommand(mount, "a")
			assert.True(t, strings.HasPrefix(got, want), "got %s, want %s", got, want)
		})
	}
}

func TestDelivered_ANewStageDisplacesNoOther(t *testing.T) {
	added := Reminder{Stage: "a_new_stage"}
	for _, stage := range []Stage{DueSoon, Overdue, Expired, Rejected, Unused, "another_new_stage"} {
		other := Reminder{Stage: stage}
		delivered := Delivered{}
		delivered.Record(other)
		delivered.Record(added)
		assert.Equal(t, other.Key(), delivered[stage.Topic()], "%s would be sent again", stage)
		assert.Equal(t, added.Key(), delivered[added.Stage.Topic()])
	}
}
