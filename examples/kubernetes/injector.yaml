# Tried with the injector's own code against a real Vault, but not in a cluster.
#
# The Vault Agent injector keeps /vault/secrets/avinode-token live, beside the API
# token that every call also needs, in avinode-api-token. The Vault role my-app
# needs the policy in ../policies/application.hcl.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: my-app
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: my-app
spec:
  selector:
    matchLabels:
      app: my-app
  template:
    metadata:
      labels:
        app: my-app
      annotations:
        vault.hashicorp.com/agent-inject: "true"
        vault.hashicorp.com/role: my-app
        # By default the injector's Agent exits about 6 minutes into an Avinode
        # outage that outlasts the token. With this it keeps trying, and recovers.
        vault.hashicorp.com/template-config-exit-on-retry-failure: "false"
        vault.hashicorp.com/agent-inject-secret-avinode-token: avinode/creds/prod
        vault.hashicorp.com/agent-inject-template-avinode-token: |
          {{- with secret "avinode/creds/prod" }}{{ .Data.access_token }}{{ end -}}
        # Empty if the connection has no api_token.
        vault.hashicorp.com/agent-inject-secret-avinode-api-token: avinode/creds/prod
        vault.hashicorp.com/agent-inject-template-avinode-api-token: |
          {{- with secret "avinode/creds/prod" }}{{ with index .Data "api_token" }}{{ . }}{{ end }}{{ end -}}
    spec:
      serviceAccountName: my-app
      containers:
        - name: my-app
          image: my-app:1.0
