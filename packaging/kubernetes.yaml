# Three edges that find each other by DNS, with TLS and tokens. Put the image where the cluster can pull it, and then:
#
#   xtreenet init --out overlay $(for n in 0 1 2; do echo xtreenet-$n=xtreenet-$n.xtreenet; done)
#   kubectl create secret generic xtreenet --from-file=overlay/ca.pem --from-file=overlay/admin.token \
#       $(for n in 0 1 2; do for f in cert key; do echo --from-file=xtreenet-$n-$f.pem=overlay/xtreenet-$n/$f.pem; done; done)
#   kubectl apply -f packaging/kubernetes.yaml
#
# A subscription lives at one router, so clients use a pod's own name: https://xtreenet-0.xtreenet:7380
apiVersion: v1
kind: Service
metadata:
  name: xtreenet
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app: xtreenet }
  ports:
    - { name: https, port: 7380 }
    - { name: overlay, port: 7381 }
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: xtreenet
data:
  xtreenet.yaml: |
    # Every pod has the same list, and recognises its own address in it. Further pods link to these three.
    peers: [xtreenet-0.xtreenet:7381, xtreenet-1.xtreenet:7381, xtreenet-2.xtreenet:7381]
    tls:
      http: { cert: /tls/cert.pem, key: /tls/key.pem }
      overlay: { cert: /tls/cert.pem, key: /tls/key.pem, ca: /tls/ca.pem }
    clients:
      - { name: admin, token_file: /tls/admin.token, can: [publish, subscribe, query, admin] }
    retention: { max_size: 10GB }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: xtreenet
spec:
  serviceName: xtreenet
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app: xtreenet }
  template:
    metadata:
      labels: { app: xtreenet }
    spec:
      automountServiceAccountToken: false
      # These would set variables that begin with XTREENET_.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 65532
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: router
          image: xtreenet:0.1.0
          args: [serve, --config, /etc/xtreenet/xtreenet.yaml]
          env:
            - name: XTREENET_ID
              valueFrom:
                fieldRef: { fieldPath: metadata.name }
          ports:
            - { name: https, containerPort: 7380 }
            - { name: overlay, containerPort: 7381 }
          # No liveness probe: /healthz fails while the disk is full, and a restart would not help.
          readinessProbe:
            httpGet: { path: /healthz, port: https, scheme: HTTPS }
          resources:
            requests: { cpu: 250m, memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /data }
            - { name: tmp, mountPath: /tmp }
            - { name: config, mountPath: /etc/xtreenet }
            # Each pod sees only its own key.
            - { name: secrets, mountPath: /tls/cert.pem, subPathExpr: $(XTREENET_ID)-cert.pem }
            - { name: secrets, mountPath: /tls/key.pem, subPathExpr: $(XTREENET_ID)-key.pem }
            - { name: secrets, mountPath: /tls/ca.pem, subPath: ca.pem }
            - { name: secrets, mountPath: /tls/admin.token, subPath: admin.token }
      volumes:
        - { name: tmp, emptyDir: {} }
        - { name: config, configMap: { name: xtreenet } }
        - { name: secrets, secret: { secretName: xtreenet } }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 15Gi }
