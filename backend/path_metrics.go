package backend

import (
	"bytes"
	"context"
	"net/http"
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
func (b *backend) readMetrics(ctx context.Context, _ *logical.Request, _ *framework.FieldData) (*logical.Response, error) {
	conns, connErr := b.connections.all(ctx)
	hooks, hookErr := b.webhooks.all(ctx)
	m := metrics{prometheus.NewRegistry()}
	m.MustRegister(b.latency)
	m.gauge("storage_readable", "1 if every connection and webhook could be read from storage.").WithLabelValues().Set(oneIf(connErr == nil && hookErr == nil))
	b.addConnectionMetrics(m, conns)
	b.addWebhookMetrics(m, hooks, conns)

	families, err := m.Gather()
	if err != nil {
		return nil, err
	}
	var body bytes.Buffer
	for _, family := range families {
		if _, err := expfmt.MetricFamilyToText(&body, family); err != nil {
			return nil, err
		}
	}
	return &logical.Response{Data: map[string]any{
		logical.HTTPStatusCode:  http.StatusOK,
		logical.HTTPContentType: string(expfmt.NewFormat(expfmt.TypeTextPlain)),
		logical.HTTPRawBody:     body.Bytes(),
	}}, nil
}

func (b *backend) addConnectionMetrics(m metrics, conns []*connection) {
	var (
		reads        = m.counter("reads_total", "Requests to creds/ and refresh/.", "connection")
		hits         = m.counter("cache_hits_total", "Reads served at once from memory.", "connection")
		requests     = m.counter("token_requests_total", "Token requests made.", "connection", "outcome")
		state        = m.gauge("connection_state", "1 for the state that the connection is in.", "connection", "state")
		reminders    = m.gauge("reminder_due", "1 for each reminder that holds now.", "connection", "stage")
		tokenExpiry  = m.gauge("token_expiry_timestamp_seconds", "When the live token expires.", "connection")
		secretExpiry = m.gauge("secret_expiry_timestamp_seconds", "When the client secret expires.", "connection")
		deadline     = m.gauge("rotation_deadline_timestamp_seconds", "When the client secret must be rotated by.", "connection")
	)
	for _, conn := range conns {
		reads.WithLabelValues(conn.name).Add(float64(conn.stats.reads.Load()))
		hits.WithLabelValues(conn.name).Add(float64(conn.stats.hits.Load()))
		for outcome, n := range conn.stats.requestsByOutcome() {
			requests.WithLabelValues(conn.name, outcome).Add(float64(n))
		}
		facts, tokens := conn.facts(), conn.tokens.State()
		state.WithLabelValues(conn.name, health(tokens)).Set(1)
		for _, r := range facts.Due(b.now()) {
			reminders.WithLabelValues(conn.name, string(r.Stage)).Set(1)
		}
		setTime(tokenExpiry, conn.name, tokens.Token.ExpiresAt)
		setTime(secretExpiry, conn.name, facts.ExpiresAt)
		setTime(deadline, conn.name, facts.RotateBy())
	}
}

func (b *backend) addWebhookMetrics(m metrics, hooks []*hook, conns []*connection) {
	var (
		delivered = m.counter("webhook_deliveries_total", "Messages delivered.", "webhook")
		failed    = m.counter("webhook_failures_total", "Tries to deliver that failed.", "webhook")
		pending   = m.gauge("webhook_pending", "Reminders that are due and not yet delivered.", "webhook")
	)
	for _, h := range hooks {
		state := h.delivery.state()
		delivered.WithLabelValues(h.name).Add(float64(state.delivered))
		failed.WithLabelValues(h.name).Add(float64(state.failed))
		pending.WithLabelValues(h.name).Set(float64(b.backlog(h, conns)))
	}
}

type metrics struct{ *prometheus.Registry }

func (m metrics) counter(name, help string, labels ...string) *prometheus.CounterVec {
	vec := prometheus.NewCounterVec(prometheus.CounterOpts{Namespace: "avinode", Name: name, Help: help}, labels)
	m.MustRegister(vec)
	return vec
}

func (m metrics) gauge(name, help string, labels ...string) *prometheus.GaugeVec {
	vec := prometheus.NewGaugeVec(prometheus.GaugeOpts{Namespace: "avinode", Name: name, Help: help}, labels)
	m.MustRegister(vec)
	return vec
}

// setTime leaves out an unknown time, which an alert would take for 1970.
func setTime(vec *prometheus.GaugeVec, label string, t time.Time) {
	if !t.IsZero() {
		vec.WithLabelValues(label).Set(float64(t.Unix()))
	}
}

func oneIf(ok bool) float64 {
	if ok {
		return 1
	}
	return 0
}
