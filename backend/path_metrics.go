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

	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/connection"
	"github.com/vaultpluginsecretsavinode/vault-plugin-secrets-avinode/internal/notify"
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
	conns, connErr := b.connections.All(ctx)
	hooks, hookErr := b.notifier.Webhooks.All(ctx)
	m := metrics{prometheus.NewRegistry()}
	m.MustRegister(b.latency)
	m.gauge("storage_readable", "1 if every connection and webhook could be read from storage.").WithLabelValues().Set(oneIf(connErr == nil && hookErr == nil))
	b.addConnectionMetrics(m, conns)
	addWebhookMetrics(m, hooks)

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

func (b *backend) addConnectionMetrics(m metrics, conns []*connection.Connection) {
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
		facts, status := conn.Facts(), conn.Status()
		reads.WithLabelValues(conn.Name).Add(float64(status.Reads))
		hits.WithLabelValues(conn.Name).Add(float64(status.Hits))
		for outcome, n := range status.Requests {
			requests.WithLabelValues(conn.Name, outcome).Add(float64(n))
		}
		state.WithLabelValues(conn.Name, status.Health).Set(1)
		for _, r := range facts.Due(b.mount.Now()) {
			reminders.WithLabelValues(conn.Name, string(r.Stage)).Set(1)
		}
		setTime(tokenExpiry, conn.Name, status.Token.ExpiresAt)
		setTime(secretExpiry, conn.Name, facts.ExpiresAt)
		setTime(deadline, conn.Name, facts.RotateBy())
	}
}

func addWebhookMetrics(m metrics, hooks []*notify.Webhook) {
	var (
		delivered = m.counter("webhook_deliveries_total", "Messages delivered.", "webhook")
		failed    = m.counter("webhook_failures_total", "Tries to deliver that failed.", "webhook")
		pending   = m.gauge("webhook_pending", "Reminders that are due and not yet delivered.", "webhook")
	)
	for _, h := range hooks {
		state := h.Deliveries()
		delivered.WithLabelValues(h.Name).Add(float64(state.Delivered))
		failed.WithLabelValues(h.Name).Add(float64(state.Failed))
		pending.WithLabelValues(h.Name).Set(float64(h.Backlog()))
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
