rule_files:
  - alerts.yml

scrape_configs:
  - job_name: vault-avinode
    scrape_interval: 30s
    scheme: https
    metrics_path: /v1/avinode/metrics
    # A Vault token with the policy in ../policies/prometheus.hcl. Vault Agent's
    # file sink can keep it current.
    authorization:
      credentials_file: vault-token
    # One target for each cluster: every node answers for the active one.
    static_configs:
      - targets: ["127.0.0.1:8200"]
