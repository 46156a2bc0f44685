# Not run: the tests have no Kubernetes cluster.
#
# The Vault Agent injector keeps /vault/secrets/avinode-token live. The Vault
# role my-app needs the policy in ../policies/application.hcl.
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
        vault.hashicorp.com/agent-inject-secret-avinode-token: avinode/creds/prod
        vault.hashicorp.com/agent-inject-template-avinode-token: |
          {{- with secret "avinode/creds/prod" }}{{ .Data.access_token }}{{ end -}}
    spec:
      serviceAccountName: my-app
      containers:
        - name: my-app
          image: my-app:1.0
