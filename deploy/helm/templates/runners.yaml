{{- define "muster.rules.scrapes" -}}
- {nonResourceURLs: [/metrics, /metrics/slis, /metrics/resources], verbs: [get]}
- {apiGroups: [""], resources: [nodes/metrics], verbs: [get]}
{{- end -}}

{{ include "muster.deployment" (list . "runner" .Values.runners) }}
{{- if or .Values.runners.serviceAccountAnnotations (.Values.monitors).runnerToken }}
---
{{ include "muster.serviceAccount" (list . "runner" .Values.runners) }}
{{- end }}
{{- if (.Values.monitors).runnerToken }}
{{- include "muster.role" (dict "root" . "account" "runner" "name" "scrapes" "rules" (include "muster.rules.scrapes" .)) }}
{{- end }}
