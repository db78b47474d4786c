# Rendered from deploy/helm by scripts/render-manifests.mjs. Change the chart, or patch this with kustomize.
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: checks.muster-agent.io
spec:
  group: muster-agent.io
  scope: Namespaced
  names: {kind: Check, listKind: CheckList, plural: checks, singular: check}
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources: {status: {}}
      additionalPrinterColumns:
        - {name: Check, type: string, jsonPath: .spec.check}
        - {name: Matched, type: integer, jsonPath: .status.matched}
        - {name: Running, type: integer, jsonPath: .status.running}
        - {name: Failing, type: integer, jsonPath: .status.failing}
        - {name: Age, type: date, jsonPath: .metadata.creationTimestamp}
        - {name: Problem, type: string, jsonPath: .status.problem}
      schema:
        openAPIV3Schema:
          description: A check that Muster runs for the objects of this namespace that it picks.
          type: object
          required: [spec]
          properties:
            spec:
              type: object
              required: [check, instances]
              x-kubernetes-validations:
                - rule: "!(has(self.selector) && has(self.target))"
                  message: A Check has a selector or a target. Remove one of them.
              properties:
                check:
                  description: The name of the check, such as http_check.
                  type: string
                  pattern: '^\w[\w.-]{0,99}$'
                selector:
                  description: Picks objects of this namespace by their labels. Every term must hold, so {} picks all.
                  type: object
                  properties:
                    kind: {type: string, default: Service, enum: [Service, Endpoints, Pod, Ingress, HTTPRoute]}
                    labels:
                      description: A selector as kubectl takes it, such as "tier in (web,api),!canary".
                      type: string
                      maxLength: 16384
                    matchLabels:
                      type: object
                      additionalProperties: {type: string}
                    matchExpressions:
                      type: array
                      items:
                        type: object
                        required: [key, operator]
                        properties:
                          key: {type: string}
                          operator: {type: string, enum: [In, NotIn, Exists, DoesNotExist]}
                          values: {type: array, items: {type: string}}
                target:
                  description: Picks one object of this namespace. With neither this nor a selector, the instances run as they are written.
                  type: object
                  required: [name]
                  properties:
                    kind: {type: string, default: Service, enum: [Service, Endpoints, Pod, Ingress, HTTPRoute]}
                    name: {type: string, pattern: '^[a-z0-9.-]+$'}
                resolve:
                  description: For Endpoints. With auto, the default, a check runs on its pod's node. With ip, it runs on any runner.
                  type: string
                  enum: [auto, ip]
                runnerSelector:
                  description: The pool of runners for every instance, such as "site=dmz". The operator must allow it.
                  type: string
                  maxLength: 1024
                initConfig:
                  description: The options that all instances share.
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
                instances:
                  description: The check's options, once for each instance. They may hold variables such as %%host%% and %%url%%.
                  type: array
                  minItems: 1
                  maxItems: 100
                  items:
                    type: object
                    x-kubernetes-preserve-unknown-fields: true
            status:
              type: object
              properties:
                observedGeneration: {type: integer, format: int64}
                matched:
                  description: How many Services, endpoints, pods or URLs it picks.
                  type: integer
                running:
                  description: How many of its checks a runner has.
                  type: integer
                failing:
                  description: How many of its checks are WARNING, CRITICAL or UNKNOWN.
                  type: integer
                problem:
                  description: The first thing that needs attention. Empty when all is well.
                  type: string
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: muster-cluster-agent
  namespace: "muster"
  labels:
    app.kubernetes.io/name: muster
    app.kubernetes.io/instance: "muster"
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: muster
      app.kubernetes.io/instance: "muster"
      app.kubernetes.io/component: cluster-agent
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: muster-runner
  namespace: "muster"
  labels:
    app.kubernetes.io/name: muster
    app.kubernetes.io/instance: "muster"
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: muster
      app.kubernetes.io/instance: "muster"
      app.kubernetes.io/component: runner
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: muster-cluster-agent
  namespace: "muster"
  labels:
    app.kubernetes.io/name: muster
    app.kubernetes.io/instance: "muster"
---
# The first cluster agent fills it in. With no `data` here, applying it again changes nothing.
apiVersion: v1
kind: Secret
metadata:
  name: muster-credentials
  namespace: "muster"
  labels:
    app.kubernetes.io/name: muster
    app.kubernetes.io/instance: "muster"
type: Opaque
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: muster-confd
  namespace: "muster"
  labels:
    app.kubernetes.io/name: muster
    app.kubernetes.io/instance: "muster"
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: muster:muster-edit-checks
  labels:
    app.kubernetes.io/name: muster
    app.kubernetes.io/instance: "muster"
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
rules:
  - {apiGroups: [muster-agent.io], resources: [checks], verbs: [create, update, patch, delete, deletecollection]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: muster:muster-view-checks
  labels:
    app.kubernetes.io/name: muster
    app.kubernetes.io/instance: "muster"
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - {apiGroups: [muster-agent.io], resources: [checks], verbs: [get, list, watch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: muster:muster-discovery
  labels:
    app.kubernetes.io/name: muster
    app.kubernetes.io/instance: "muster"
rules:
  - {apiGroups: [""], resources: [services], verbs: [list, watch]}
  - {apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [list, watch]}
  # A problem with an annotation becomes an Event on its object.
  - {apiGroups: [""], resources: [events], verbs: [create, patch]}
  # Its UID is the cluster's ID, which every cluster check gets as a tag.
  - {apiGroups: [""], resources: [namespaces], resourceNames: [kube-system], verbs: [get]}
  - {apiGroups: [muster-agent.io], resources: [checks], verbs: [list, watch]}
  - {apiGroups: [muster-agent.io], resources: [checks/status], verbs: [patch]}
  # Each of these is watched only while a template selects it.
  - {apiGroups: [""], resources: [pods, namespaces], verbs: [list, watch]}
  - {apiGroups: [networking.k8s.io], resources: [ingresses], verbs: [list, watch]}
  - {apiGroups: [gateway.networking.k8s.io], resources: [httproutes, gateways], verbs: [list, watch]}
  # Stock Agents ask for node and namespace labels.
  - {apiGroups: [""], resources: [nodes, namespaces], verbs: [list, watch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: muster:muster-discovery
  labels:
    app.kubernetes.io/name: muster
    app.kubernetes.io/instance: "muster"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: "muster:muster-discovery"}
subjects:
  - {kind: ServiceAccount, name: muster-cluster-agent, namespace: "muster"}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: muster-state
  namespace: "muster"
  labels:
    app.kubernetes.io/name: muster
    app.kubernetes.io/instance: "muster"
rules:
  # RBAC cannot limit `create` by name.
  - {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create]}
  - {apiGroups: [coordination.k8s.io], resources: [leases], resourceNames: [muster-leader], verbs: [get, list, watch, update]}
  # Placement and alert states, in as many ConfigMaps as they need.
  - {apiGroups: [""], resources: [configmaps], verbs: [get, create, update]}
  - {apiGroups: [""], resources: [secrets], resourceNames: ["muster-credentials"], verbs: [get, update]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: muster-state
  namespace: "muster"
  labels:
    app.kubernetes.io/name: muster
    app.kubernetes.io/instance: "muster"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: "muster-state"}
subjects:
  - {kind: ServiceAccount, name: muster-cluster-agent, namespace: "muster"}
---
apiVersion: v1
kind: Service
metadata:
  name: muster-cluster-agent
  namespace: "muster"
  labels:
    app.kubernetes.io/name: muster
    app.kubernetes.io/instance: "muster"
spec:
  selector:
    app.kubernetes.io/name: muster
    app.kubernetes.io/instance: "muster"
    app.kubernetes.io/component: cluster-agent
  ports:
    - {name: api, port: 5005, targetPort: api}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: muster-cluster-agent
  namespace: "muster"
  labels:
    app.kubernetes.io/name: muster
    app.kubernetes.io/instance: "muster"
spec:
  replicas: 2
  # The new pod has joined before the old one hands over.
  minReadySeconds: 5
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels:
      app.kubernetes.io/name: muster
      app.kubernetes.io/instance: "muster"
      app.kubernetes.io/component: cluster-agent
  template:
    metadata:
      labels:
        app.kubernetes.io/name: muster
        app.kubernetes.io/instance: "muster"
        app.kubernetes.io/component: cluster-agent
      annotations:
        prometheus.io/port: "5000"
        prometheus.io/scrape: "true"
    spec:
      serviceAccountName: muster-cluster-agent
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
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: muster
              app.kubernetes.io/instance: "muster"
              app.kubernetes.io/component: cluster-agent
      containers:
        - name: cluster-agent
          image: "muster-agent:0.1.0"
          imagePullPolicy: IfNotPresent
          args: [start]
          env:
            - name: MUSTER_STATE_DIR
              value: /var/lib/muster
            - name: MUSTER_BIND_HOST
              value: '::'
            - name: MUSTER_METRICS_PORT
              value: "5000"
            - name: MUSTER_POD_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
            - name: MUSTER_CONFD_PATH
              value: /etc/muster/conf.d
            - name: MUSTER_CLUSTER_AGENT_CREDENTIALS_SECRET
              value: muster-credentials
            - name: MUSTER_CLUSTER_AGENT_ADVERTISE_HOST
              valueFrom:
                fieldRef:
                  fieldPath: status.podIP
            - name: MUSTER_CLUSTER_AGENT_KUBERNETES_SERVICE_NAME
              value: muster-cluster-agent
            - name: MUSTER_LEADER_LEASE_NAME
              value: muster-leader
            - name: MUSTER_EXTERNAL_URL
              value: https://localhost:5005
          ports:
            - {name: api, containerPort: 5005}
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
          lifecycle:
            # Serve on until the Service has stopped sending runners here.
            preStop:
              exec: {command: [sleep, "5"]}
          resources:
            limits:
              memory: 2Gi
            requests:
              cpu: 100m
              memory: 256Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /var/lib/muster}
            - {name: tmp, mountPath: /tmp}
            - {name: confd, mountPath: /etc/muster/conf.d, readOnly: true}
      volumes:
        - {name: state, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
        - name: confd
          configMap:
            name: muster-confd
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: muster-runner
  namespace: "muster"
  labels:
    app.kubernetes.io/name: muster
    app.kubernetes.io/instance: "muster"
spec:
  replicas: 2
  # The new pod has joined before the old one hands over.
  minReadySeconds: 5
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels:
      app.kubernetes.io/name: muster
      app.kubernetes.io/instance: "muster"
      app.kubernetes.io/component: runner
  template:
    metadata:
      labels:
        app.kubernetes.io/name: muster
        app.kubernetes.io/instance: "muster"
        app.kubernetes.io/component: runner
      annotations:
        prometheus.io/port: "5000"
        prometheus.io/scrape: "true"
    spec:
      automountServiceAccountToken: false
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
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: muster
              app.kubernetes.io/instance: "muster"
              app.kubernetes.io/component: runner
      containers:
        - name: runner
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
            - name: MUSTER_CLUSTER_AGENT_CREDENTIALS_SECRET
              value: muster-credentials
            - name: MUSTER_CLUSTER_AGENT_URL
              value: https://muster-cluster-agent.muster.svc:5005
            - name: MUSTER_CLUSTER_AGENT_AUTH_TOKEN_FILE
              value: /etc/muster/credentials/token
            - name: MUSTER_CLUSTER_AGENT_CA_FILE
              value: /etc/muster/credentials/tls.crt
            - name: MUSTER_RUNNER_NODE_NAME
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
              memory: 1Gi
            requests:
              cpu: 100m
              memory: 128Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /var/lib/muster}
            - {name: tmp, mountPath: /tmp}
            - {name: credentials, mountPath: /etc/muster/credentials, readOnly: true}
      volumes:
        - {name: state, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
        # Neither the admin token nor the key. The pod waits until a cluster agent has filled these in.
        - name: credentials
          secret:
            secretName: "muster-credentials"
            items:
              - {key: token, path: token}
              - {key: tls.crt, path: tls.crt}
