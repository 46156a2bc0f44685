rule_files:
  - alerts.yml

tests:
  - interval: 1m
    input_series:
      - { series: 'avinode_connection_state{connection="a",state="failing"}', values: 1x20 }
      - { series: 'avinode_connection_state{connection="b",state="degraded"}', values: 1x20 }
      - { series: 'avinode_connection_state{connection="c",state="ok"}', values: 1x20 }
      - { series: 'avinode_secret_expiry_timestamp_seconds{connection="a"}', values: 172800x20 }
      - { series: 'avinode_secret_expiry_timestamp_seconds{connection="c"}', values: 864000x20 }
      - { series: 'avinode_reminder_due{connection="a",stage="rotation_due_soon"}', values: 1x20 }
      - { series: 'avinode_webhook_pending{webhook="down"}', values: 1x20 }
      - { series: 'avinode_webhook_pending{webhook="fine"}', values: 1 0x20 }
      - { series: 'avinode_webhook_stopped{webhook="gone"}', values: 1x20 }
      - { series: 'avinode_webhook_stopped{webhook="fine"}', values: 0x20 }
      - { series: 'up{job="vault-avinode"}', values: 1x20 }
      - { series: 'avinode_short_leases_total{connection="b"}', values: 0+100x20 }
      - { series: 'avinode_short_leases_total{connection="c"}', values: 7x20 }
      - { series: avinode_storage_readable, values: 0x20 }
    promql_expr_test:
      - expr: count by (alertname, connection, webhook) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="AvinodeNoToken",connection="a"}', value: 1 }
          - { labels: '{alertname="AvinodeTokenNotReplaced",connection="b"}', value: 1 }
          - { labels: '{alertname="AvinodeLeaseFlood",connection="b"}', value: 1 }
          - { labels: '{alertname="AvinodeSecretExpiring",connection="a"}', value: 1 }
          - { labels: '{alertname="AvinodeReminder",connection="a"}', value: 1 }
          - { labels: '{alertname="AvinodeWebhookStuck",webhook="down"}', value: 1 }
          - { labels: '{alertname="AvinodeWebhookStopped",webhook="gone"}', value: 1 }
          - { labels: '{alertname="AvinodeUnwatched"}', value: 1 }

  # The scrape job goes after 5 minutes.
  - interval: 1m
    input_series:
      - { series: 'up{job="vault-avinode"}', values: 1x5 stale }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS)
        eval_time: 4m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="AvinodeUnwatched"}', value: 1 }
