groups:
  - name: avinode
    rules:
      - alert: AvinodeNoToken
        expr: avinode_connection_state{state="failing"} == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.connection }} has no token; see avinode/status/{{ $labels.connection }}"

      - alert: AvinodeTokenNotReplaced
        expr: avinode_connection_state{state="degraded"} == 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.connection }} is on its last token; see avinode/status/{{ $labels.connection }}"

      - alert: AvinodeLeaseFlood
        expr: increase(avinode_short_leases_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "A caller of {{ $labels.connection }} takes a lease on every call; Vault's log names it. It should read with lease=false"

      - alert: AvinodeSecretExpiring
        expr: avinode_secret_expiry_timestamp_seconds - time() < 3 * 86400
        labels: { severity: critical }
        annotations:
          summary: "The secret of {{ $labels.connection }} expires within 3 days, or has expired"

      - alert: AvinodeReminder
        expr: avinode_reminder_due == 1
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.connection }}: {{ $labels.stage }}"

      - alert: AvinodeWebhookStuck
        expr: avinode_webhook_pending > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Reminders are not reaching {{ $labels.webhook }}; see avinode/webhooks/{{ $labels.webhook }}"

      - alert: AvinodeWebhookStopped
        expr: avinode_webhook_stopped == 1
        labels: { severity: warning }
        annotations:
          summary: "The receiver of {{ $labels.webhook }} is gone; write a new url to avinode/webhooks/{{ $labels.webhook }}"

      - alert: AvinodeUnwatched
        expr: up{job="vault-avinode"} == 0 or absent(up{job="vault-avinode"}) or avinode_storage_readable == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The scrape fails or is gone, or an entry cannot be read, so other alerts may be missing"
