{{/* The variables that the chart sets. Takes (list $ COMPONENT). */}}
{{- define "muster.env" -}}
{{- $root := first . }}
{{- $name := include "muster.name" $root }}
{{- $isAgent := eq (last .) "cluster-agent" }}
{{- $isNode := eq (last .) "node-runner" }}
- {name: MUSTER_STATE_DIR, value: /var/lib/muster}
- {name: MUSTER_BIND_HOST, value: "::"}
- {name: MUSTER_METRICS_PORT, value: "5000"}
{{- if $root.Values.settings }}
- {name: MUSTER_CONFIG, value: /etc/muster/settings/muster.yaml}
{{- end }}
{{- if or $root.Values.checksd $root.Values.checksdConfigMaps }}
- {name: MUSTER_ADDITIONAL_CHECKSD, value: /etc/muster/checks.d}
{{- end }}
{{- if $root.Values.python.enabled }}
- {name: MUSTER_PYTHON_WORKERS, value: {{ int $root.Values.python.workers | quote }}}
- {name: MUSTER_PYTHON_MEMORY_LIMIT_MB, value: {{ int $root.Values.python.memoryLimitMb | quote }}}
{{- end }}
{{- with $root.Values.python.allowedInAnnotations }}
- {name: MUSTER_ANNOTATIONS_ALLOWED_PYTHON_CHECKS, value: {{ toJson . | quote }}}
{{- end }}
- name: {{ ternary "MUSTER_POD_NAME" "MUSTER_CLC_RUNNER_ID" $isAgent }}
  valueFrom: {fieldRef: {fieldPath: metadata.name}}
{{- if or $isAgent $isNode }}
- {name: MUSTER_CONFD_PATH, value: /etc/muster/conf.d}
{{- with $root.Values.namespaces }}
- {name: MUSTER_KUBE_NAMESPACES_INCLUDE, value: {{ toJson . | quote }}}
{{- end }}
{{- end }}
- {name: MUSTER_CLUSTER_AGENT_CREDENTIALS_SECRET, value: {{ include "muster.secret" $root | quote }}}
{{- if $isAgent }}
- name: MUSTER_CLUSTER_AGENT_ADVERTISE_HOST
  valueFrom: {fieldRef: {fieldPath: status.podIP}}
- {name: MUSTER_CLUSTER_AGENT_KUBERNETES_SERVICE_NAME, value: {{ $name }}-cluster-agent}
- {name: MUSTER_LEADER_LEASE_NAME, value: {{ $name }}-leader}
{{- if not (default dict $root.Values.settings).external_url }}
{{- /* No browser reaches the leader's own address, which is a pod's. This one works through kubectl port-forward. */}}
- {name: MUSTER_EXTERNAL_URL, value: "https://localhost:5005"}
{{- end }}
{{- if ($root.Values.kubernetesTokens).enabled }}
- {name: MUSTER_KUBERNETES_TOKENS_ENABLED, value: "true"}
{{- with $root.Values.kubernetesTokens.audiences }}
- {name: MUSTER_KUBERNETES_TOKENS_AUDIENCES, value: {{ toJson . | quote }}}
{{- end }}
{{- end }}
{{- with $root.Values.stockAgentNamespaces }}
- {name: MUSTER_CLUSTER_CHECKS_STOCK_AGENT_NAMESPACES, value: {{ toJson . | quote }}}
{{- end }}
{{- if ($root.Values.monitors).enabled }}
{{- range $key, $value := omit $root.Values.monitors "runnerToken" }}
{{- with $value }}
- {name: MUSTER_MONITORS_{{ snakecase $key | upper }}, value: {{ ternary . (toJson .) (kindIs "string" .) | quote }}}
{{- end }}
{{- end }}
{{- end }}
{{- else }}
- {name: MUSTER_CLUSTER_AGENT_URL, value: "https://{{ $name }}-cluster-agent.{{ $root.Release.Namespace }}.svc:5005"}
- {name: MUSTER_CLUSTER_AGENT_AUTH_TOKEN_FILE, value: /etc/muster/credentials/token}
- {name: MUSTER_CLUSTER_AGENT_CA_FILE, value: /etc/muster/credentials/tls.crt}
{{- end }}
{{- if and (hasPrefix "runner" (last .)) $root.Values.zones }}
- name: MUSTER_RUNNER_NODE_NAME
  valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
{{- end }}
{{- if and (hasPrefix "runner" (last .)) ($root.Values.monitors).runnerToken }}
{{- /* The token is for scrapes. Without the API server's address, the runner itself leaves it alone. */}}
- {name: KUBERNETES_SERVICE_HOST, value: ""}
{{- end }}
{{- if $isNode }}
- name: MUSTER_KUBERNETES_KUBELET_NODENAME
  valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
- name: MUSTER_HOSTNAME
  valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
{{- end }}
{{- end }}

{{/*
A container's resources, with room for its Python workers. Muster must reach a worker's limit before the kernel reaches
the container's, or one leaking check would end the whole pod. Takes (list $ RESOURCES).
*/}}
{{- define "muster.resources" -}}
{{- $python := (first .).Values.python }}
{{- $resources := last . | default dict | deepCopy }}
{{- $limit := (default dict $resources.limits).memory | default "" | toString }}
{{- if and $python.enabled $limit }}
{{- $units := dict "" 1 "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "Ki" 1024 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 }}
{{- $number := regexFind "^[0-9.]+(e[+]?[0-9]+)?" $limit }}
{{- $unit := get $units (trimPrefix $number $limit) }}
{{- if not (and $number $unit) }}
{{- fail (printf "Cannot add Python's memory to the limit %s. Write it like 512Mi or 2Gi." $limit) }}
{{- end }}
{{- $ownMb := divf (mulf $number $unit) 1048576 | ceil }}
{{- $_ := set $resources.limits "memory" (printf "%dMi" (add $ownMb (mul (add1 $python.workers) $python.memoryLimitMb))) }}
{{- end }}
{{- toYaml $resources }}
{{- end }}

{{/* The ConfigMaps that make up checks.d. */}}
{{- define "muster.checksdSources" -}}
{{- $items := include "muster.fileItems" .Values.checksd | fromJsonArray }}
{{- $sources := list }}
{{- if .Values.checksd }}
{{- $sources = list (dict "configMap" (dict "name" (printf "%s-checksd" (include "muster.name" .)) "items" $items)) }}
{{- end }}
{{- range .Values.checksdConfigMaps }}
{{- $sources = append $sources (dict "configMap" .) }}
{{- end }}
{{- toYaml $sources }}
{{- end }}

{{/* The pod template of every workload. Takes (list $ COMPONENT VALUES). */}}
{{- define "muster.pod" -}}
{{- $root := index . 0 }}
{{- $component := index . 1 }}
{{- $own := index . 2 }}
{{- $name := include "muster.name" $root }}
{{- $isAgent := eq $component "cluster-agent" }}
{{- $isNode := eq $component "node-runner" }}
{{- $hasChecksd := or $root.Values.checksd $root.Values.checksdConfigMaps }}
{{- $defaultTag := print $root.Chart.AppVersion (ternary "-python" "" (not (empty $root.Values.python.enabled))) }}
{{- $usesApi := or $isAgent $isNode }}
{{- $hasToken := or $usesApi (not (empty ($root.Values.monitors).runnerToken)) -}}
metadata:
  labels:
    {{- $labels := include "muster.labels" (list $root $component) }}
    {{- $labels | nindent 4 }}
    {{- with $own.podLabels }}
    {{- range $key, $_ := . }}
    {{- if hasKey (fromYaml $labels) $key }}
    {{- fail (printf "The chart selects its pods by the label %s. Remove it from podLabels." $key) }}
    {{- end }}
    {{- end }}
    {{- include "muster.texts" . | nindent 4 }}
    {{- end }}
  annotations:
    {{- $annotations := dict "prometheus.io/scrape" "true" "prometheus.io/port" "5000" }}
    {{- if or $root.Values.settings $root.Values.checksd }}
    {{- $_ := set $annotations "checksum/settings" (list $root.Values.settings $root.Values.checksd | toJson | sha256sum) }}
    {{- end }}
    {{- include "muster.texts" (mergeOverwrite $annotations (default dict $own.podAnnotations)) | nindent 4 }}
spec:
  {{- if or $hasToken $own.serviceAccountAnnotations }}
  serviceAccountName: {{ $name }}-{{ $component }}
  {{- end }}
  automountServiceAccountToken: {{ $hasToken }}
  # A Service's variables, such as MUSTER_CLUSTER_AGENT_PORT, would read as settings.
  enableServiceLinks: false
  # The pause container then reaps the processes that a check's command leaves behind.
  shareProcessNamespace: true
  terminationGracePeriodSeconds: {{ $root.Values.terminationGracePeriodSeconds }}
  securityContext:
    runAsNonRoot: true
    runAsUser: 1000
    runAsGroup: 1000
    fsGroup: 1000
    seccompProfile: {type: RuntimeDefault}
  {{- with $root.Values.image.pullSecrets }}
  imagePullSecrets:
    {{- range . }}
    - {{ toJson (ternary (dict "name" .) . (kindIs "string" .)) }}
    {{- end }}
  {{- end }}
  {{- range $key, $value := pick $own "nodeSelector" "tolerations" "affinity" "priorityClassName" }}
  {{- with $value }}
  {{- toYaml (dict $key .) | nindent 2 }}
  {{- end }}
  {{- end }}
  {{- if not $isNode }}
  topologySpreadConstraints:
    - maxSkew: 1
      topologyKey: kubernetes.io/hostname
      whenUnsatisfiable: ScheduleAnyway
      labelSelector:
        matchLabels:
          {{- include "muster.labels" (list $root $component) | nindent 10 }}
  {{- end }}
  containers:
    - name: {{ $component }}
      image: "{{ $root.Values.image.repository }}:{{ $root.Values.image.tag | default $defaultTag }}{{ with $root.Values.image.digest }}@{{ . }}{{ end }}"
      imagePullPolicy: {{ $root.Values.image.pullPolicy }}
      args: [{{ ternary "start" "runner" $isAgent }}]
      env:
        {{- /* Server-side apply refuses a name that is there twice. */}}
        {{- $given := dict }}
        {{- range $own.env }}{{ $_ := set $given .name true }}{{ end }}
        {{- $variables := include "muster.env" (list $root $component) | fromYamlArray }}
        {{- with $own.labels }}
        {{- $variables = append $variables (dict "name" "MUSTER_RUNNER_LABELS" "value" (include "muster.texts" . | fromYaml | toJson)) }}
        {{- end }}
        {{- if $own.reserved }}
        {{- $variables = append $variables (dict "name" "MUSTER_RUNNER_RESERVED" "value" "true") }}
        {{- end }}
        {{- range $variables }}
        {{- if not (hasKey $given .name) }}
        {{- toYaml (list .) | nindent 8 }}
        {{- end }}
        {{- end }}
        {{- with $own.env }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      {{- with $own.envFrom }}
      envFrom: {{- toYaml . | nindent 8 }}
      {{- end }}
      ports:
        {{- if $isAgent }}
        - {name: api, containerPort: 5005}
        {{- end }}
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
      {{- if $isAgent }}
      lifecycle:
        # Serve on until the Service has stopped sending runners here.
        preStop:
          exec: {command: [sleep, "5"]}
      {{- end }}
      resources: {{- include "muster.resources" (list $root $own.resources) | nindent 8 }}
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: {drop: [ALL]}
      volumeMounts:
        - {name: state, mountPath: /var/lib/muster}
        - {name: tmp, mountPath: /tmp}
        {{- if $root.Values.settings }}
        - {name: settings, mountPath: /etc/muster/settings, readOnly: true}
        {{- end }}
        {{- if $hasChecksd }}
        - {name: checksd, mountPath: /etc/muster/checks.d, readOnly: true}
        {{- end }}
        {{- if $usesApi }}
        - {name: confd, mountPath: /etc/muster/conf.d, readOnly: true}
        {{- end }}
        {{- if not $isAgent }}
        - {name: credentials, mountPath: /etc/muster/credentials, readOnly: true}
        {{- end }}
        {{- with $own.volumeMounts }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
  volumes:
    - {name: state, emptyDir: {}}
    - {name: tmp, emptyDir: {}}
    {{- if $root.Values.settings }}
    - {name: settings, configMap: {name: {{ $name }}-settings}}
    {{- end }}
    {{- if $hasChecksd }}
    - name: checksd
      projected:
        sources: {{- include "muster.checksdSources" $root | nindent 10 }}
    {{- end }}
    {{- if $usesApi }}
    {{- $files := ternary $root.Values.confd $own.confd $isAgent | default dict }}
    - name: confd
      configMap:
        name: {{ $name }}-{{ ternary "confd" "node-confd" $isAgent }}
        {{- /* A list of items is part of the pod, so it is left out unless a folder needs it. */}}
        {{- if contains "/" (keys $files | join "") }}
        items: {{ include "muster.fileItems" $files }}
        {{- end }}
    {{- end }}
    {{- if not $isAgent }}
    # Neither the admin token nor the key. The pod waits until a cluster agent has filled these in.
    - name: credentials
      secret:
        secretName: {{ include "muster.secret" $root | quote }}
        items:
          - {key: token, path: token}
          - {key: tls.crt, path: tls.crt}
    {{- end }}
    {{- with $own.volumes }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
{{- end }}

{{/* A Deployment and its disruption budget. Takes what "muster.pod" takes. */}}
{{- define "muster.deployment" -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "muster.metadata" (initial .) | nindent 2 }}
spec:
  replicas: {{ (last .).replicas }}
  # The new pod has joined before the old one hands over.
  minReadySeconds: 5
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels:
      {{- include "muster.labels" (initial .) | nindent 6 }}
  template:
    {{- include "muster.pod" . | nindent 4 }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "muster.metadata" (initial .) | nindent 2 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      {{- include "muster.labels" (initial .) | nindent 6 }}
{{- end }}
