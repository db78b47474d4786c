{{- if (.Values.kubernetesTokens).enabled }}
{{- $rules := `- {apiGroups: [authentication.k8s.io], resources: [tokenreviews], verbs: [create]}
- {apiGroups: [authorization.k8s.io], resources: [subjectaccessreviews], verbs: [create]}` }}
{{- if not .Values.namespaces }}
{{- $rules = printf "%s\n%s" $rules `- {apiGroups: [""], resources: [namespaces], verbs: [list]}` }}
{{- end }}
{{- include "muster.role" (dict "root" . "account" "cluster-agent" "name" "sign-in" "namespace" "" "rules" $rules) }}
{{- /* No such resource is stored. Muster asks Kubernetes whether a person has these verbs on it. */}}
{{- $joins := ternary (dict "viewer" "view" "on-call" "edit") dict (not (empty .Values.kubernetesTokens.aggregate)) }}
{{- range $role, $verbs := dict "viewer" "get" "on-call" "get, silence" "admin" "get, silence, administer" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $.Release.Namespace }}:{{ include "muster.name" $ }}-{{ $role }}
  labels:
    {{- include "muster.labels" (list $ "") | nindent 4 }}
    {{- with get $joins $role }}
    rbac.authorization.k8s.io/aggregate-to-{{ . }}: "true"
    {{- end }}
rules:
  - {apiGroups: [muster-agent.io], resources: [alerts], verbs: [{{ $verbs }}]}
{{- end }}
{{- end }}
