{{- if .Values.prometheusOperator.enabled -}}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  {{- include "muster.metadata" (list . "metrics") | nindent 2 }}
    {{- with .Values.prometheusOperator.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  selector:
    matchLabels:
      {{- include "muster.labels" (list . "") | nindent 6 }}
  podTargetLabels: [app.kubernetes.io/instance]
  podMetricsEndpoints:
    - port: metrics
      # A check's own `instance`, `pod` and `namespace` tags keep their names.
      honorLabels: true
      relabelings:
        # With the pod's name in both labels, the rules below can tell the runner's from a check's own.
        - {sourceLabels: [__meta_kubernetes_pod_name], targetLabel: instance}
        - {action: labeldrop, regex: container}
      # A result must not name its runner, or its series would end when its check moves. Muster's own metrics do.
      metricRelabelings:
        - sourceLabels: [__name__]
          regex: (muster|cluster_checks|endpoint_checks|leader_election)_.+|api_requests|api_elapsed.*|process_start_time_seconds
          targetLabel: __tmp_own
          replacement: "true"
        - {sourceLabels: [__name__], regex: muster_service_check_status, targetLabel: __tmp_own, replacement: ""}
        {{- range list "instance" "pod" }}
        - sourceLabels: [__tmp_own, {{ . }}]
          regex: ;{{ include "muster.name" $ }}-(?:node-)?runner-.+
          targetLabel: {{ . }}
          replacement: ""
        {{- end }}
        - {action: labeldrop, regex: __tmp_own}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "muster.metadata" (list . "alerts") | nindent 2 }}
    {{- with .Values.prometheusOperator.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  {{- .Files.Get "files/alerts.yaml" | nindent 2 }}
{{- if .Values.prometheusOperator.resultAlerts }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "muster.metadata" (list . "result-alerts") | nindent 2 }}
    {{- with .Values.prometheusOperator.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  {{- .Files.Get "files/result-alerts.yaml" | nindent 2 }}
{{- end }}
{{- end }}
