# kubectl apply -k deploy
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - manifests/namespace.yaml
  - manifests/muster.yaml
  # A runner on each node, for pod annotations and endpoints checks:
  # - manifests/node-runners.yaml
  # Only Muster's own pods may reach its API:
  # - manifests/network-policy.yaml
images:
  - name: muster-agent
    newName: muster-agent # The registry path to which you pushed the image.
