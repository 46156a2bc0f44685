package auditreport

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestKeyOf_TakesNoValueOfVaultsForAMask(t *testing.T) {
	const (
		hex    = "0123456789abcdef"
		base62 = hex + "ghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
	)
	rng := rand.New(rand.NewPCG(1, 0))
	random := func(alphabet string, length int) string {
		text := make([]byte, length)
		for i := range text {
			text[i] = alphabet[rng.IntN(len(alphabet))]
		}
		return string(text)
	}
	for range 10_000 {
		uuid := fmt.Sprintf("%s-%s-%s-%s-%s", random(hex, 8), random(hex, 4), random(hex, 4), random(hex, 4), random(hex, 12))
		ofAWorkflow := uuid + ".authed.workflow.wf.flow[0].f.request[0].r" // on OpenBao
		accessor := random(base62, 24)
		inANamespace := accessor + "." + random(base62, 5)
		batchToken := "hvb." + random(base62+"-_", 130)
		for _, value := range []string{uuid, ofAWorkflow, accessor, inANamespace, batchToken, "hmac-sha256:" + random(hex, 64)} {
			require.NotEqual(t, noKey, keyOf(value), value)
		}
	}
}

func TestKeyOf_TakesAHashedPseudonymForAKey(t *testing.T) {
	for _, value := range []string{
		"9f86d081884c7d659a2feaa0c55ad015",
		"<sha256:9f86d081884c7d659a2feaa0c55ad015>",
		"nbQgYhMfWWaLqgxVrQFaO/Txs+qwertz=",
		"[HASH:nbQgYhMfWWaLqgx/rQFaOw==]",
		"<NBQGYHMFWWALQGXVRQFAOWTX>",
		"<pseudonym:NBQGYHMFWW2LQGXV>",
		"abcdefab-abcd-abcd-abcd-abcdefabcdef.authed.workflow.wf.flow[0].f.request[10].r",
	} {
		t.Run(value, func(t *testing.T) { require.NotEqual(t, noKey, keyOf(value)) })
	}
}
