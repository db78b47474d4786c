{{- if .Values.networkPolicy.enabled -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "muster.metadata" (list . "ingress") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "muster.labels" (list . "") | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 5005}]
      from:
        - podSelector:
            matchLabels:
              {{- include "muster.labels" (list . "") | nindent 14 }}
        {{- with .Values.networkPolicy.apiPeers }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    {{- with .Values.networkPolicy.metricsPeers }}
    - ports: [{port: 5000}]
      from:
        {{- toYaml . | nindent 8 }}
    {{- end }}
{{- end }}
