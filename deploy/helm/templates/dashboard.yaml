{{- if (.Values.grafanaDashboard).enabled -}}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "muster.metadata" (list . "dashboard") | nindent 2 }}
    {{- include "muster.texts" (.Values.grafanaDashboard.labels | default (dict "grafana_dashboard" "1")) | nindent 4 }}
data:
  muster.json: |
    {{- .Files.Get "files/dashboard.json" | nindent 4 }}
{{- end }}
