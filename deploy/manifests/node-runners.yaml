# Rendered from deploy/helm by scripts/render-manifests.mjs. Change the chart, or patch this with kustomize.
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: muster-node-runner
  namespace: "muster"
  labels:
    app.kubernetes.io/name: muster
    app.kubernetes.io/instance: "muster"
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: muster-node-confd
  namespace: "muster"
  labels:
    app.kubernetes.io/name: muster
    app.kubernetes.io/instance: "muster"
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: muster:muster-node-runner
  labels:
    app.kubernetes.io/name: muster
    app.kubernetes.io/instance: "muster"
rules:
  - {apiGroups: [""], resources: [pods], verbs: [list, watch]}
  - {apiGroups: [""], resources: [events], verbs: [create, patch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: muster:muster-node-runner
  labels:
    app.kubernetes.io/name: muster
    app.kubernetes.io/instance: "muster"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: "muster:muster-node-runner"}
subjects:
  - {kind: ServiceAccount, name: muster-node-runner, namespace: "muster"}
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: muster-node-runner
  namespace: "muster"
  labels:
    app.kubernetes.io/name: muster
    app.kubernetes.io/instance: "muster"
spec:
  updateStrategy:
    rollingUpdate: {maxUnavailable: 10%}
  selector:
    matchLabels:
      app.kubernetes.io/name: muster
      app.kubernetes.io/instance: "muster"
      app.kubernetes.io/component: node-runner
  template:
    metadata:
      labels:
        app.kubernetes.io/name: muster
        app.kubernetes.io/instance: "muster"
        app.kubernetes.io/component: node-runner
      annotations:
        prometheus.io/port: "5000"
        prometheus.io/scrape: "true"
    spec:
      serviceAccountName: muster-node-runner
      automountServiceAccountToken: true
      # A Service's variables, such as MUSTER_CLUSTER_AGENT_PORT, would read as settings.
      enableServiceLinks: false
      # The pause container then reaps the processes that a check's command leaves behind.
      shareProcessNamespace: true
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        seccompProfile: {type: RuntimeDefault}
      tolerations:
      - operator: Exists
      containers:
        - name: node-runner
          image: "muster-agent:0.1.0"
          imagePullPolicy: IfNotPresent
          args: [runner]
          env:
            - name: MUSTER_STATE_DIR
              value: /var/lib/muster
            - name: MUSTER_BIND_HOST
              value: '::'
            - name: MUSTER_METRICS_PORT
              value: "5000"
            - name: MUSTER_CLC_RUNNER_ID
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
            - name: MUSTER_CONFD_PATH
              value: /etc/muster/conf.d
            - name: MUSTER_CLUSTER_AGENT_CREDENTIALS_SECRET
              value: muster-credentials
            - name: MUSTER_CLUSTER_AGENT_URL
              value: https://muster-cluster-agent.muster.svc:5005
            - name: MUSTER_CLUSTER_AGENT_AUTH_TOKEN_FILE
              value: /etc/muster/credentials/token
            - name: MUSTER_CLUSTER_AGENT_CA_FILE
              value: /etc/muster/credentials/tls.crt
            - name: MUSTER_KUBERNETES_KUBELET_NODENAME
              valueFrom:
                fieldRef:
                  fieldPath: spec.nodeName
            - name: MUSTER_HOSTNAME
              valueFrom:
                fieldRef:
                  fieldPath: spec.nodeName
          ports:
            - {name: metrics, containerPort: 5000}
          startupProbe:
            httpGet: {path: /live, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /live, port: metrics}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /ready, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            limits:
              memory: 512Mi
            requests:
              cpu: 50m
              memory: 128Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /var/lib/muster}
            - {name: tmp, mountPath: /tmp}
            - {name: confd, mountPath: /etc/muster/conf.d, readOnly: true}
            - {name: credentials, mountPath: /etc/muster/credentials, readOnly: true}
      volumes:
        - {name: state, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
        - name: confd
          configMap:
            name: muster-node-confd
        # Neither the admin token nor the key. The pod waits until a cluster agent has filled these in.
        - name: credentials
          secret:
            secretName: "muster-credentials"
            items:
              - {key: token, path: token}
              - {key: tls.crt, path: tls.crt}
