{{ include "muster.configMap" (list . "confd" .Values.confd) }}
{{- if .Values.settings }}
---
{{ include "muster.configMap" (list . "settings" (dict "muster.yaml" .Values.settings)) }}
{{- end }}
{{- if .Values.checksd }}
---
{{ include "muster.configMap" (list . "checksd" .Values.checksd) }}
{{- end }}
{{- if not .Values.existingSecret }}
---
# The first cluster agent fills it in. With no `data` here, applying it again changes nothing.
apiVersion: v1
kind: Secret
metadata:
  {{- include "muster.metadata" (list . "credentials") | nindent 2 }}
type: Opaque
{{- end }}
