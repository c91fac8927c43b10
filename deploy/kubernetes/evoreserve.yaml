# Name your registry's image below, then:
#   kubectl create secret generic evoreserve --from-literal=token="$(openssl rand -hex 32)"
#   kubectl apply --filename deploy/kubernetes/evoreserve.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: evoreserve
data:
  evoreserve.toml: |
    filter = "marginal"
    threads = 2
---
apiVersion: v1
kind: Service
metadata:
  name: evoreserve
  labels:
    app.kubernetes.io/name: evoreserve
spec:
  selector:
    app.kubernetes.io/name: evoreserve
  ports:
    - name: http
      port: 8080
      targetPort: http
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: evoreserve
spec:
  serviceName: evoreserve
  # Each replica would get a volume, and so a store, of its own. More than one must share a store.
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: evoreserve
  template:
    metadata:
      labels:
        app.kubernetes.io/name: evoreserve
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: evoreserve
          image: evoreserve:0.2.0
          args:
            - serve
            - --store=/data/store
            - --host=0.0.0.0
            - --port=8080
            - --token-file=/etc/evoreserve/secret/token
            - --config=/etc/evoreserve/config/evoreserve.toml
            - --cache-mb=1024
            - --workers=4
          ports:
            - name: http
              containerPort: 8080
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 150
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 15
            timeoutSeconds: 10
            failureThreshold: 4
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 3Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
            - {name: config, mountPath: /etc/evoreserve/config, readOnly: true}
            - {name: secret, mountPath: /etc/evoreserve/secret, readOnly: true}
      volumes:
        - name: tmp
          emptyDir: {}
        - name: config
          configMap: {name: evoreserve}
        - name: secret
          secret: {secretName: evoreserve}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 50Gi}
