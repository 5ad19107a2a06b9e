apiVersion: v1
kind: ConfigMap
metadata:
  name: ps2o-example
  labels:
    app.kubernetes.io/name: ps2o
    app.kubernetes.io/instance: ps2o-example
immutable: true
data:
  job.toml: |
    format = 1
    seed = 1

    [problem]
    builtin = "rastrigin"
    instance = 0
    dim = 100
    bounds = [-5.12, 5.12]
    goal = "minimize"

    [swarms]
    count = 16
    particles = 10
    algorithm = "ps2o"
    upper = "torus:dim=2"
    lower = "ring"
    chi = 0.729
    c1 = 1.3667
    c2 = 1.3667
    c3 = 1.3667
    vmax = 0.5

    [exchange]
    mode = "lockstep"
    every = 1
    lag = 0

    [stop]
    generations = 5000

    [cluster]
    checkpoint = "3s"
    timeout = "10s"
    grace = "3s"
    wait = "1m"
    retries = 10
  fetch-pod: "{\"apiVersion\":\"v1\",\"kind\":\"Pod\",\"metadata\":{\"name\":\"ps2o-example-fetch\",\"labels\":{\"app.kubernetes.io/name\":\"ps2o\",\"app.kubernetes.io/instance\":\"ps2o-example\",\"app.kubernetes.io/component\":\"fetch\"}},\"spec\":{\"restartPolicy\":\"Never\",\"automountServiceAccountToken\":false,\"enableServiceLinks\":false,\"securityContext\":{\"runAsNonRoot\":true,\"runAsUser\":65532,\"runAsGroup\":65532,\"fsGroup\":65532,\"seccompProfile\":{\"type\":\"RuntimeDefault\"}},\"containers\":[{\"name\":\"fetch\",\"image\":\"ps2o\",\"args\":[\"archive\"],\"resources\":{\"requests\":{\"cpu\":\"250m\",\"memory\":\"256Mi\"}},\"securityContext\":{\"allowPrivilegeEscalation\":false,\"readOnlyRootFilesystem\":true,\"capabilities\":{\"drop\":[\"ALL\"]}},\"volumeMounts\":[{\"name\":\"data\",\"mountPath\":\"/data\",\"readOnly\":true}],\"terminationMessagePolicy\":\"FallbackToLogsOnError\"}],\"volumes\":[{\"name\":\"data\",\"persistentVolumeClaim\":{\"claimName\":\"ps2o-example\"}}],\"affinity\":{\"podAffinity\":{\"preferredDuringSchedulingIgnoredDuringExecution\":[{\"weight\":100,\"podAffinityTerm\":{\"topologyKey\":\"kubernetes.io/hostname\",\"labelSelector\":{\"matchLabels\":{\"app.kubernetes.io/name\":\"ps2o\",\"app.kubernetes.io/instance\":\"ps2o-example\",\"app.kubernetes.io/component\":\"coordinator\"}}}}]}},\"activeDeadlineSeconds\":3600}}"
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: ps2o-example
  labels:
    app.kubernetes.io/name: ps2o
    app.kubernetes.io/instance: ps2o-example
spec:
  accessModes:
  - ReadWriteOnce
  resources:
    requests:
      storage: 1Gi
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ps2o-example
  labels:
    app.kubernetes.io/name: ps2o
    app.kubernetes.io/instance: ps2o-example
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: ps2o
      app.kubernetes.io/instance: ps2o-example
  policyTypes:
  - Ingress
  ingress:
  - from:
    - podSelector:
        matchLabels:
          app.kubernetes.io/name: ps2o
          app.kubernetes.io/instance: ps2o-example
    ports:
    - protocol: TCP
      port: 7400
  - from:
    - namespaceSelector: {}
      podSelector:
        matchLabels:
          ps2o-metrics: allowed
    ports:
    - protocol: TCP
      port: 7402
---
apiVersion: v1
kind: Service
metadata:
  name: ps2o-example-coordinator
  labels:
    app.kubernetes.io/name: ps2o
    app.kubernetes.io/instance: ps2o-example
    app.kubernetes.io/component: coordinator
spec:
  selector:
    app.kubernetes.io/name: ps2o
    app.kubernetes.io/instance: ps2o-example
    app.kubernetes.io/component: coordinator
  ports:
  - name: grpc
    port: 7400
    targetPort: 7400
  - name: http
    port: 7402
    targetPort: 7402
---
apiVersion: batch/v1
kind: Job
metadata:
  name: ps2o-example-coordinator
  labels:
    app.kubernetes.io/name: ps2o
    app.kubernetes.io/instance: ps2o-example
    app.kubernetes.io/component: coordinator
spec:
  backoffLimit: 10
  podReplacementPolicy: Failed
  podFailurePolicy:
    rules:
    - action: Ignore
      onPodConditions:
      - type: DisruptionTarget
        status: "True"
    - action: Ignore
      onExitCodes:
        containerName: coordinator
        operator: In
        values:
        - 130
        - 143
    - action: FailJob
      onExitCodes:
        containerName: coordinator
        operator: In
        values:
        - 1
        - 2
  template:
    metadata:
      labels:
        app.kubernetes.io/name: ps2o
        app.kubernetes.io/instance: ps2o-example
        app.kubernetes.io/component: coordinator
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      containers:
      - name: coordinator
        image: ps2o
        args:
        - coordinator
        - /etc/ps2o/job/job.toml
        - --out
        - /data/run
        - --workers
        - "4"
        - --http
        - "[::]:7402"
        - --json
        - --linger
        - 20s
        - --give-up
        - 24h
        - --listen
        - "[::]:7400"
        - --health
        - "[::]:7401"
        resources:
          requests:
            cpu: 250m
            memory: 256Mi
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop:
            - ALL
        volumeMounts:
        - name: secret
          mountPath: /etc/ps2o/secret
          readOnly: true
        - name: job
          mountPath: /etc/ps2o/job
          readOnly: true
        - name: data
          mountPath: /data
          readOnly: false
        terminationMessagePolicy: FallbackToLogsOnError
        env:
        - name: PS2O_TOKEN_FILE
          value: /etc/ps2o/secret/token
        - name: PS2O_TLS
          value: /etc/ps2o/secret
        - name: PS2O_LOG_FORMAT
          value: json
        - name: POD_IP
          valueFrom:
            fieldRef:
              fieldPath: status.podIP
        ports:
        - name: grpc
          containerPort: 7400
        readinessProbe:
          grpc:
            port: 7401
          periodSeconds: 2
          timeoutSeconds: 5
          failureThreshold: 30
        livenessProbe:
          grpc:
            port: 7401
          periodSeconds: 20
          timeoutSeconds: 5
          failureThreshold: 15
      volumes:
      - name: secret
        secret:
          secretName: ps2o-credentials
          defaultMode: 288
      - name: job
        configMap:
          name: ps2o-example
          items:
          - key: job.toml
            path: job.toml
      - name: data
        persistentVolumeClaim:
          claimName: ps2o-example
---
apiVersion: batch/v1
kind: Job
metadata:
  name: ps2o-example-worker
  labels:
    app.kubernetes.io/name: ps2o
    app.kubernetes.io/instance: ps2o-example
    app.kubernetes.io/component: worker
spec:
  completionMode: Indexed
  completions: 4
  parallelism: 4
  backoffLimitPerIndex: 24
  successPolicy:
    rules:
    - succeededCount: 1
  podReplacementPolicy: Failed
  podFailurePolicy:
    rules:
    - action: Ignore
      onPodConditions:
      - type: DisruptionTarget
        status: "True"
    - action: Ignore
      onExitCodes:
        containerName: worker
        operator: In
        values:
        - 130
        - 143
    - action: FailIndex
      onExitCodes:
        containerName: worker
        operator: In
        values:
        - 2
  template:
    metadata:
      labels:
        app.kubernetes.io/name: ps2o
        app.kubernetes.io/instance: ps2o-example
        app.kubernetes.io/component: worker
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      containers:
      - name: worker
        image: ps2o
        args:
        - worker
        - --coordinator
        - ps2o-example-coordinator:7400
        - --advertise
        - $(POD_IP)
        - --give-up
        - 1h
        - --cores
        - "1"
        - --listen
        - "[::]:7400"
        - --health
        - "[::]:7401"
        resources:
          requests:
            cpu: "1"
            memory: 256Mi
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop:
            - ALL
        volumeMounts:
        - name: secret
          mountPath: /etc/ps2o/secret
          readOnly: true
        - name: scratch
          mountPath: /tmp
          readOnly: false
        terminationMessagePolicy: FallbackToLogsOnError
        env:
        - name: PS2O_TOKEN_FILE
          value: /etc/ps2o/secret/token
        - name: PS2O_TLS
          value: /etc/ps2o/secret
        - name: PS2O_LOG_FORMAT
          value: json
        - name: POD_IP
          valueFrom:
            fieldRef:
              fieldPath: status.podIP
        ports:
        - name: grpc
          containerPort: 7400
        readinessProbe:
          grpc:
            port: 7401
          periodSeconds: 2
          timeoutSeconds: 5
          failureThreshold: 30
        livenessProbe:
          grpc:
            port: 7401
          periodSeconds: 20
          timeoutSeconds: 5
          failureThreshold: 15
      volumes:
      - name: secret
        secret:
          secretName: ps2o-credentials
          defaultMode: 288
      - name: scratch
        emptyDir: {}
      topologySpreadConstraints:
      - maxSkew: 1
        topologyKey: kubernetes.io/hostname
        whenUnsatisfiable: ScheduleAnyway
        labelSelector:
          matchLabels:
            app.kubernetes.io/name: ps2o
            app.kubernetes.io/instance: ps2o-example
            app.kubernetes.io/component: worker
