image:
  # Where you pushed the image that deploy/Dockerfile builds.
  repository: muster-agent
  # By default the chart's appVersion. Quote one that looks like a number, or give it with --set-string.
  tag: ""
  # Such as sha256:4a1c..., which then decides the image, whatever the tag.
  digest: ""
  pullPolicy: IfNotPresent
  # Each as a Secret's name, or as `{name}`.
  pullSecrets: []

# muster.yaml, for every pod. It becomes a ConfigMap: give secrets through `env` or as ENC[...] handles.
# Muster's own tokens and certificate go in `existingSecret`.
# Set `external_url` to the address of the status page: notices link to it, by default as https://localhost:5005.
settings: {}

# Check files by name, such as `http_check.yaml`, each as text or as a map; null removes one. Edits need no restart.
# Once a name has a folder, as `http_check.d/shop.yaml` does, adding or removing a file rolls the pods that read them.
confd: {}

# Custom checks by file name, as text. A name may have folders, as in `shop/__init__.py`. A change rolls the pods.
checksd: {}

# ConfigMaps of yours with more custom checks, each as `{name}`, or with `items: [{key, path}]` to put files in
# folders. Edits need no restart.
checksdConfigMaps: []

python:
  # Takes the image of the Dockerfile's target "python": the default tag gets the ending -python.
  enabled: false
  # Each pod's memory limit is raised by (workers + 1) x memoryLimitMb. The one more is for an isolated instance.
  workers: 2
  memoryLimitMb: 512
  # The checks that annotations may run in Python, where Muster cannot limit what they read or dial.
  allowedInAnnotations: []

# The only namespaces to discover in. Each gets a Role, and there is no ClusterRole. Empty means all.
namespaces: []

# Namespaces whose Secrets checks may read, as ENC[k8s_secret@<namespace>/<name>/<key>].
secretNamespaces: []

# Single Secrets that checks may read in the same way, each as <namespace>/<name>.
secretNames: []

# Lets the cluster agents read nodes and namespaces, which stock Datadog Agents ask about.
stockAgents: true

# The namespaces of stock cluster check runners. The cluster agents watch the pods there, to move checks as soon as one goes.
stockAgentNamespaces: []

# Lets the cluster agents read the pods, namespaces, Ingresses and HTTPRoutes that templates select.
selectors: true

# Makes checks from Prometheus Operator's ServiceMonitors, PodMonitors and Probes.
monitors:
  enabled: false
  # Label selectors, such as release=prometheus: of the monitors, and of their namespaces.
  selector: ""
  namespaceSelector: ""
  # The monitors of these namespaces may select other namespaces, and name files.
  trustedNamespaces: []
  # Gives runners a token that may read the metrics of the API server and the kubelets, for monitors with bearerTokenFile.
  runnerToken: false

# Lets people sign in with their own Kubernetes tokens. Bind the ClusterRoles <namespace>:<release>-viewer, -on-call
# or -admin to them. Only the metrics port then serves /metrics without a token: limit networkPolicy.metricsPeers.
kubernetesTokens:
  enabled: false
  # Accept only tokens for these audiences. By default, those that the API server accepts.
  audiences: []
  # Whoever has Kubernetes' role `view` in a namespace sees its checks, and with `edit` or `admin` silences them.
  aggregate: false

# A Secret of yours with any of `token`, `admin-token`, `read-only-token`, and `tls.crt` with `tls.key`. The first cluster
# agent fills in the rest. By default the chart makes an empty one.
existingSecret: ""

clusterAgent:
  replicas: 2
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    # With 100,000 checks and 5,000 runners the leader takes up to 1.2 GB.
    limits: {memory: 2Gi}
  # These may be given for `runners` and `nodeRunners` too. A variable replaces the chart's of that name.
  env: []
  envFrom: []
  volumes: []
  volumeMounts: []
  podLabels: {}
  podAnnotations: {}
  # Such as a cloud identity. Runners then get a ServiceAccount of their own.
  serviceAccountAnnotations: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""

runners:
  replicas: 2
  resources:
    requests: {cpu: 100m, memory: 128Mi}
    limits: {memory: 1Gi}

# Further Deployments of runners, by name. Each has the values of `runners` unless it gives its own, and the runner label
# `pool` with its name. A reserved one takes only the checks whose runner_selector asks for it. For example:
#   dmz: {labels: {site: dmz}, reserved: true, nodeSelector: {example.com/network: dmz}}
runnerPools: {}

# Runners take their nodes' zones, and checks of endpoints prefer a runner in theirs. The cluster agents read nodes for it.
zones: true

# A runner on each node. It discovers that node's pods, and takes their endpoints checks.
nodeRunners:
  enabled: false
  # Templates for containers, by file name.
  confd: {}
  resources:
    requests: {cpu: 50m, memory: 128Mi}
    limits: {memory: 512Mi}
  tolerations:
    - operator: Exists

# Longer than a runner needs to hand its checks over and finish the runs under way.
terminationGracePeriodSeconds: 60

# Limits what may connect to Muster's pods. Checks may still connect to anything.
networkPolicy:
  enabled: false
  # NetworkPolicy peers that may reach the API beside Muster's own pods, such as stock Agents.
  apiPeers: []
  # Those that may scrape /metrics.
  metricsPeers:
    - namespaceSelector: {}

# A PodMonitor, and a PrometheusRule with files/alerts.yaml. They need the Prometheus Operator.
prometheusOperator:
  enabled: false
  labels: {}
  # Adds files/result-alerts.yaml, which alerts on failing checks. Leave it off if Muster's own reactions page for them.
  resultAlerts: false

# A ConfigMap with files/dashboard.json, for the sidecar of Grafana's chart to find.
grafanaDashboard:
  enabled: false
  # By default grafana_dashboard: "1".
  labels: {}
