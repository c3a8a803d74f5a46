# Gives an app the secrets below secret/app in Vault as environment variables, with no sidecar.
# This style meets the restricted Pod Security Standard.
# Set the image, the address and the command. docs/exec.md has the rest.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: app
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: app
spec:
  selector:
    matchLabels: { app: app }
  template:
    metadata:
      labels: { app: app }
    spec:
      serviceAccountName: app
      automountServiceAccountToken: false
      # The variables of a Service named db would keep the key db/port from being DB_PORT.
      enableServiceLinks: false
      nodeSelector: { kubernetes.io/os: linux }
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: app
          # Build your app's image FROM this one, and keep its entry point.
          image: registry.example.test/kvfs:0.1.0
          args:
            - exec
            # A wrong prefix keeps the app from starting.
            - --fail-if-empty
            # A changed secret restarts the app inside its container.
            - --restart
            # Without --cache-ttl, kvfs paces itself to 10 requests a second.
            - --backend=vault
            - --auth=kubernetes
            - --role=app
            - --credential-file=/var/run/kvfs/token
            - --log-format=json
            - --
            # The field host of secret/app/db is DB_HOST.
            - sh
            - -c
            - 'echo "the database is at $DB_HOST"; exec sleep infinity'
          env:
            - { name: KVFS_ADDRESS, value: 'https://vault.vault.svc:8200' }
            - { name: KVFS_PREFIX, value: secret/app }
          resources:
            # Add what the app needs.
            requests: { cpu: 50m, memory: 128Mi }
            limits: { cpu: '1', memory: 384Mi }
          securityContext:
            runAsUser: 65532
            runAsGroup: 65532
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: token, mountPath: /var/run/kvfs, readOnly: true }
      volumes:
        - name: token
          projected:
            sources:
              # Only Vault accepts this token, so Vault needs a reviewer token of its own.
              - serviceAccountToken: { path: token, audience: vault, expirationSeconds: 3600 }
