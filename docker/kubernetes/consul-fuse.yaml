# Gives a pod the keys below app/ in Consul, at /config/kv.
# This style needs a privileged sidecar.
# Set the two images and the address. docs/kubernetes.md has the rest.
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
      automountServiceAccountToken: false
      # The node needs /dev/fuse. Its CPU must be the one that the image was built for.
      nodeSelector: { kubernetes.io/os: linux }
      initContainers:
        - name: kvfs
          image: registry.example.test/kvfs:0.1.0
          # This makes it a sidecar: it starts before the app, and stops after it.
          restartPolicy: Always
          args:
            - mount
            # The mount lies below the volume, so a dead one cannot keep this container from starting again.
            - /config/kv
            - --mkdir
            # This alone keeps the app from writing: its readOnly does not reach a mount below the volume.
            - --read-only
            - --allow-other
            - --uid=1000
            - --gid=1000
            - --perm=0400
            # A wrong prefix keeps the app from starting.
            - --fail-if-empty
            - --stale-if-error=1h
            - --token-file=/var/run/kvfs/token
            - --log-format=json
          env:
            - { name: KVFS_ADDRESS, value: 'http://consul-server.consul.svc:8500' }
            - { name: KVFS_PREFIX, value: app }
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
            # Kubernetes lets only a privileged container share its mounts.
            privileged: true
            runAsUser: 0
            readOnlyRootFilesystem: true
          volumeMounts:
            - { name: config, mountPath: /config, mountPropagation: Bidirectional }
            - { name: tmp, mountPath: /tmp }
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
            - { name: config, mountPath: /config, readOnly: true, mountPropagation: HostToContainer }
      volumes:
        - name: config
          emptyDir: { medium: Memory, sizeLimit: 1Mi }
        - name: tmp
          emptyDir: { medium: Memory, sizeLimit: 4Mi }
        - name: token
          # kubectl create secret generic consul-token --from-file=token=FILE
          secret: { secretName: consul-token }
