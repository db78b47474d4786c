{{- define "muster.rules.discovery" -}}
- {apiGroups: [""], resources: [services], verbs: [list, watch]}
- {apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [list, watch]}
# A problem with an annotation becomes an Event on its object.
- {apiGroups: [""], resources: [events], verbs: [create, patch]}
{{- if not .Values.namespaces }}
# Its UID is the cluster's ID, which every cluster check gets as a tag.
- {apiGroups: [""], resources: [namespaces], resourceNames: [kube-system], verbs: [get]}
{{- end }}
- {apiGroups: [muster-agent.io], resources: [checks], verbs: [list, watch]}
- {apiGroups: [muster-agent.io], resources: [checks/status], verbs: [patch]}
{{- if .Values.selectors }}
# Each of these is watched only while a template selects it.
- {apiGroups: [""], resources: [pods{{ if not .Values.namespaces }}, namespaces{{ end }}], verbs: [list, watch]}
- {apiGroups: [networking.k8s.io], resources: [ingresses], verbs: [list, watch]}
- {apiGroups: [gateway.networking.k8s.io], resources: [httproutes, gateways], verbs: [list, watch]}
{{- else }}
{{- include "muster.rules.namespaceTags" . }}
{{- end }}
{{- if and .Values.stockAgents (not .Values.namespaces) }}
# Stock Agents ask for node and namespace labels.
- {apiGroups: [""], resources: [nodes, namespaces], verbs: [list, watch]}
{{- else if and .Values.zones (not .Values.namespaces) }}
# Runners ask for the zones of their nodes.
- {apiGroups: [""], resources: [nodes], verbs: [list, watch]}
{{- end }}
{{- end }}

{{- define "muster.rules.namespaceTags" }}
{{- if and (not .Values.namespaces) (regexMatch "kubernetes_(namespace|resources)_(labels|annotations)_as_tags" (toJson .Values.settings)) }}
# Their labels become tags.
- {apiGroups: [""], resources: [namespaces], verbs: [list, watch]}
{{- end }}
{{- end }}

{{- define "muster.rules.monitors" -}}
- {apiGroups: [monitoring.coreos.com], resources: [servicemonitors, podmonitors, probes], verbs: [list, watch]}
- {apiGroups: [""], resources: [pods], verbs: [list, watch]}
- {apiGroups: [networking.k8s.io], resources: [ingresses], verbs: [list, watch]}
{{- if not .Values.namespaces }}
# For attachMetadata.node, and for the selector of namespaces.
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

{{ include "muster.serviceAccount" (list . "cluster-agent" .Values.clusterAgent) }}
{{- $agent := dict "root" . "account" "cluster-agent" }}
{{- include "muster.role" (merge (dict "name" "state" "namespace" .Release.Namespace "rules" (include "muster.rules.state" .)) $agent) }}
{{- range .Values.namespaces | default (list "") }}
{{- include "muster.role" (merge (dict "name" "discovery" "namespace" . "rules" (include "muster.rules.discovery" $)) $agent) }}
{{- if ($.Values.monitors).enabled }}
{{- include "muster.role" (merge (dict "name" "monitors" "namespace" . "rules" (include "muster.rules.monitors" $)) $agent) }}
{{- end }}
{{- end }}
{{- range .Values.stockAgentNamespaces }}
{{- include "muster.role" (merge (dict "name" "stock-agents" "namespace" . "rules" `- {apiGroups: [""], resources: [pods], verbs: [list, watch]}`) $agent) }}
{{- end }}
{{- include "muster.secretRoles" (merge (dict "name" "secrets") $agent) }}
