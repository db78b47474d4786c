{{- /* Kubernetes adds these to its own roles, so that whoever may edit a namespace may write its Checks. */}}
{{- if not .Values.namespaces }}
{{- range $role, $verbs := dict "view" "get, list, watch" "edit" "create, update, patch, delete, deletecollection" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $.Release.Namespace }}:{{ include "muster.name" $ }}-{{ $role }}-checks
  labels:
    {{- include "muster.labels" (list $ "") | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-{{ $role }}: "true"
rules:
  - {apiGroups: [muster-agent.io], resources: [checks], verbs: [{{ $verbs }}]}
{{- end }}
{{- end }}
