# Gives a pod one config file, /config/kv/app.conf, rendered from a template that reads Vault.
# This style meets the restricted Pod Security Standard.
# Set the two images and the address. docs/templates.md has the rest.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: app
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: app-templates
data:
  # kvfs reads a template at start, so restart the pods after you change it.
  app.conf.tpl: |
    {{- with secret "secret/app/db" -}}
    password = {{ .Data.data.password }}
    {{ end -}}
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
      nodeSelector: { kubernetes.io/os: linux }
      securityContext:
        runAsNonRoot: true
        # The files get this group, and both containers are in it.
        fsGroup: 2000
        seccompProfile: { type: RuntimeDefault }
      initContainers:
        - name: kvfs
          image: registry.example.test/kvfs:0.1.0
          # This makes it a sidecar: it starts before the app, and stops after it.
          restartPolicy: Always
          args:
            - sync
            - /config/kv
            - --perm=0440
            # A missing secret or field keeps the app from starting.
            - --template=/etc/kvfs/app.conf.tpl:app.conf
            # A sidecar that restarts during an outage keeps serving its last files.
            - --stale-if-error=24h
            # Without --cache-ttl, kvfs paces itself to 10 requests a second.
            - --backend=vault
            - --auth=kubernetes
            - --role=app
            - --credential-file=/var/run/kvfs/token
            - --log-format=json
          env:
            - { name: KVFS_ADDRESS, value: 'https://vault.vault.svc:8200' }
            - { name: KVFS_METRICS_ADDRESS, value: ':9180' }
          ports:
            - { name: metrics, containerPort: 9180 }
          # The app does not start until its files can be read.
          startupProbe:
            httpGet: { path: /readyz, port: 9180 }
            periodSeconds: 1
            timeoutSeconds: 3
            failureThreshold: 120
          livenessProbe:
            httpGet: { path: /healthz, port: 9180 }
            timeoutSeconds: 5
          resources:
            requests: { cpu: 50m, memory: 128Mi }
            limits: { cpu: '1', memory: 384Mi }
          securityContext:
            runAsUser: 65532
            runAsGroup: 65532
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /config }
            - { name: templates, mountPath: /etc/kvfs, readOnly: true }
            - { name: token, mountPath: /var/run/kvfs, readOnly: true }
      containers:
        - name: app
          image: busybox:1.37
          command: [sh, -c, 'while ls -lRL /config/kv; sleep 60; do :; done']
          resources:
            limits: { cpu: 100m, memory: 32Mi }
          securityContext:
            runAsUser: 1000
            runAsGroup: 1000
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /config, readOnly: true }
      volumes:
        - name: config
          emptyDir: { medium: Memory, sizeLimit: 64Mi }
        - name: templates
          configMap: { name: app-templates }
        - name: token
          projected:
            sources:
              # Only Vault accepts this token, so Vault needs a reviewer token of its own.
              - serviceAccountToken: { path: token, audience: vault, expirationSeconds: 3600 }
