# Rendered from deploy/helm by scripts/render-manifests.mjs. Change the chart, or patch this with kustomize.
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: muster-ingress
  namespace: "muster"
  labels:
    app.kubernetes.io/name: muster
    app.kubernetes.io/instance: "muster"
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: muster
      app.kubernetes.io/instance: "muster"
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 5005}]
      from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: muster
              app.kubernetes.io/instance: "muster"
    - ports: [{port: 5000}]
      from:
        - namespaceSelector: {}
