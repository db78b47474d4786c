{{ include "muster.deployment" (list . "runner" .Values.runners) }}
{{- if .Values.runners.serviceAccountAnnotations }}
---
{{ include "muster.serviceAccount" (list . "runner" .Values.runners) }}
{{- end }}
