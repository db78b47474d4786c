{{ include "muster.deployment" (list . "cluster-agent" .Values.clusterAgent) }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "muster.metadata" (list . "cluster-agent") | nindent 2 }}
spec:
  selector:
    {{- include "muster.labels" (list . "cluster-agent") | nindent 4 }}
  ports:
    - {name: api, port: 5005, targetPort: api}
