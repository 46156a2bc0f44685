package backend

import (
	"bytes"
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/hashicorp/vault/sdk/framework"
	"github.com/hashicorp/vault/sdk/logical"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/common/expfmt"
)

func (b *backend) pathMetrics() *framework.Path {
	read := onActive("read", "Read metrics in Prometheus's text format.", b.readMetrics, fields{})
	read.Responses[http.StatusOK][0].MediaType = "text/plain"
	return &framework.Path{
		Pattern:         "metrics",
		DisplayAttrs:    display("metrics"),
		Operations:      operations{logical.ReadOperation: read},
		HelpSynopsis:    "Scrape this mount's metrics.",
		HelpDescription: "Returns Prometheus text, not JSON, so the CLI needs -format=raw. It takes a Vault token like any other path. Counters start again with the plugin.",
	}
}

func newLatencyHistogram() *prometheus.HistogramVec {
	return prometheus.NewHistogramVec(prometheus.HistogramOpts{
		Name:    "avinode_token_request_duration_seconds",
		Help:    "Time that token requests took, those that verify a write included.",
		Buckets: []float64{.05, .1, .25, .5, 1, 2, 5, 10},
	}, []string{"outcome"})
}

// readMetrics fills a new registry for each scrape, so that nothing deleted
// lingers in it.
func (b *backend) readMetrics(ctx context.Context, _ *request) (*logical.Response, error) {
	s := &scrape{}
	registry := prometheus.NewRegistry()
	b.collect(ctx, s)
	registry.MustRegister(b.latency, s)
	families, err := registry.Gather()
	var body bytes.Buffer
	for _, family := range families {
		_, _ = expfmt.MetricFamilyToText(&body, family) // Gather has checked it.
	}
	return &logical.Response{Data: map[string]any{
		logical.HTTPStatusCode:  http.StatusOK,
		logical.HTTPContentType: string(expfmt.NewFormat(expfmt.TypeTextPlain)),
		logical.HTTPRawBody:     body.Bytes(),
	}}, err
}

func (b *backend) collect(ctx context.Context, s *scrape) {
	var (
		readable     = s.family("storage_readable", "1 if every connection and webhook could be read from storage.")
		reads        = s.family("reads_total", "Requests to creds/ and refresh/.", "connection")
		hits         = s.family("cache_hits_total", "Reads served at once from memory.", "connection")
		short        = s.family("short_leases_total", "Leases cut short because their caller had taken too many.", "connection")
		requests     = s.family("token_requests_total", "Token requests made.", "connection", "outcome")
		state        = s.family("connection_state", "1 for the state that the connection is in.", "connection", "state")
		reminders    = s.family("reminder_due", "1 for each reminder that holds now.", "connection", "stage")
		tokenExpiry  = s.family("token_expiry_timestamp_seconds", "When the live token expires.", "connection")
		secretExpiry = s.family("secret_expiry_timestamp_seconds", "When the client secret expires.", "connection")
		deadline     = s.family("rotation_deadline_timestamp_seconds", "When the client secret must be rotated by.", "connection")
		delivered    = s.family("webhook_deliveries_total", "Messages delivered.", "webhook")
		failed       = s.family("webhook_failures_total", "Tries to deliver that failed.", "webhook")
		pending      = s.family("webhook_pending", "Reminders that are due and not yet delivered.", "webhook")
		stopped      = s.family("webhook_stopped", "1 if a 410 has stopped the webhook.", "webhook")
	)
	conns, connErr := b.allConnections(ctx)
	hooks, hookErr := b.notifier.Webhooks.All(ctx)
	readable(oneIf(connErr == nil && hookErr == nil))
	for _, conn := range conns {
		facts := conn.Facts()
		status := conn.Status()
		reads(status.Reads, conn.Name)
		hits(status.Hits, conn.Name)
		short(status.ShortLeases, conn.Name)
		state(1, conn.Name, status.Health)
		for outcome, n := range status.Requests {
			requests(n, conn.Name, outcome)
		}
		for _, r := range facts.Due(b.mount.Now()) {
			reminders(1, conn.Name, string(r.Stage))
		}
		tokenExpiry.at(status.Token.ExpiresAt, conn.Name)
		secretExpiry.at(facts.ExpiresAt, conn.Name)
		deadline.at(facts.RotateBy(), conn.Name)
	}
	for _, h := range hooks {
		d := h.State()
		delivered(d.Delivered, h.Name)
		failed(d.Failed, h.Name)
		stopped(oneIf(!d.StoppedAt.IsZero()), h.Name)
		pending(h.Backlog(), h.Name)
	}
}

// scrape is a prometheus.Collector of samples that have been taken already.
type scrape []prometheus.Metric

func (s *scrape) Describe(chan<- *prometheus.Desc) {}

func (s *scrape) Collect(out chan<- prometheus.Metric) {
	for _, sample := range *s {
		out <- sample
	}
}

// family adds a sample to a scrape.
type family func(value int64, labels ...string)

func (s *scrape) family(name, help string, labelNames ...string) family {
	desc := prometheus.NewDesc("avinode_"+name, help, labelNames, nil)
	kind := prometheus.GaugeValue
	if strings.HasSuffix(name, "_total") {
		kind = prometheus.CounterValue
	}
	return func(value int64, labels ...string) {
		*s = append(*s, prometheus.MustNewConstMetric(desc, kind, float64(value), labels...))
	}
}

// at leaves out an unknown time, which an alert would take for 1970.
func (add family) at(t time.Time, name string) {
	if !t.IsZero() {
		add(t.Unix(), name)
	}
}

func oneIf(ok bool) int64 {
	if ok {
		return 1
	}
	return 0
}
