{{- define "muster.rules.node" -}}
- {apiGroups: [""], resources: [pods], verbs: [list, watch]}
- {apiGroups: [""], resources: [events], verbs: [create, patch]}
{{- include "muster.rules.namespaceTags" . }}
{{- end }}

{{- if .Values.nodeRunners.enabled -}}
{{ include "muster.serviceAccount" (list . "node-runner" .Values.nodeRunners) }}
{{- $node := dict "root" . "account" "node-runner" }}
{{- range .Values.namespaces | default (list "") }}
{{- include "muster.role" (merge (dict "name" "node-runner" "namespace" . "rules" (include "muster.rules.node" $)) $node) }}
{{- end }}
{{- include "muster.secretRoles" (merge (dict "name" "node-secrets") $node) }}
---
{{ include "muster.configMap" (list . "node-confd" .Values.nodeRunners.confd) }}
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  {{- include "muster.metadata" (list . "node-runner") | nindent 2 }}
spec:
  updateStrategy:
    rollingUpdate: {maxUnavailable: 10%}
  selector:
    matchLabels:
      {{- include "muster.labels" (list . "node-runner") | nindent 6 }}
  template:
    {{- include "muster.pod" (list . "node-runner" .Values.nodeRunners) | nindent 4 }}
{{- end }}
