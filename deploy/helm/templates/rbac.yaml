{{- define "muster.rules.discovery" -}}
- {apiGroups: [""], resources: [services], verbs: [list, watch]}
- {apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [list, watch]}
# A problem with an annotation becomes an Event on its object.
- {apiGroups: [""], resources: [events], verbs: [create, patch]}
{{- if not .Values.namespaces }}
# Its UID is the cluster's ID, which every cluster check gets as a tag.
- {apiGroups: [""], resources: [namespaces], resourceNames: [kube-system], verbs: [get]}
{{- end }}
{{- if and .Values.stockAgents (not .Values.namespaces) }}
# Stock Agents ask for node and namespace labels.
- {apiGroups: [""], resources: [nodes, namespaces], verbs: [list, watch]}
{{- end }}
{{- end }}

{{- define "muster.rules.state" -}}
# RBAC cannot limit `create` by name.
- {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create]}
- {apiGroups: [coordination.k8s.io], resources: [leases], resourceNames: [{{ include "muster.name" . }}-leader], verbs: [get, list, watch, update]}
# Placement and alert states, in as many ConfigMaps as they need.
- {apiGroups: [""], resources: [configmaps], verbs: [get, create, update]}
- {apiGroups: [""], resources: [secrets], resourceNames: [{{ include "muster.secret" . | quote }}], verbs: [get, update]}
{{- end -}}

apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "muster.metadata" (list . "cluster-agent") | nindent 2 }}
{{- $agent := dict "root" . "account" "cluster-agent" }}
{{- include "muster.role" (merge (dict "name" "state" "namespace" .Release.Namespace "rules" (include "muster.rules.state" .)) $agent) }}
{{- range .Values.namespaces | default (list "") }}
{{- include "muster.role" (merge (dict "name" "discovery" "namespace" . "rules" (include "muster.rules.discovery" $)) $agent) }}
{{- end }}
{{- range .Values.secretNamespaces }}
{{- include "muster.role" (merge (dict "name" "secrets" "namespace" . "rules" `- {apiGroups: [""], resources: [secrets], verbs: [get]}`) $agent) }}
{{- end }}
