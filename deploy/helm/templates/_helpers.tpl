{{/* The prefix of every object's name. */}}
{{- define "muster.name" -}}
{{- ternary .Release.Name (printf "%s-muster" .Release.Name) (contains "muster" .Release.Name) | replace "." "-" | trunc 45 | trimSuffix "-" -}}
{{- end }}

{{- define "muster.secret" -}}
{{- .Values.existingSecret | default (printf "%s-credentials" (include "muster.name" .)) -}}
{{- end }}

{{/* Takes (list $ COMPONENT). With an empty component it selects every pod of the release. */}}
{{- define "muster.labels" -}}
app.kubernetes.io/name: muster
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
{{- with last . }}
app.kubernetes.io/component: {{ . }}
{{- end }}
{{- end }}

{{/* Takes (list $ SUFFIX). */}}
{{- define "muster.metadata" -}}
name: {{ include "muster.name" (first .) }}-{{ last . }}
namespace: {{ (first .).Release.Namespace | quote }}
labels:
  {{- include "muster.labels" (list (first .) "") | nindent 2 }}
{{- end }}

{{/* The key under which a ConfigMap holds a file, since a key cannot have a slash. */}}
{{- define "muster.fileKey" -}}
{{- replace "/" ".." . -}}
{{- end }}

{{/* Takes (list $ SUFFIX FILES). */}}
{{- define "muster.configMap" -}}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "muster.metadata" (initial .) | nindent 2 }}
{{- with last . }}
{{- $data := dict }}
{{- range $name, $content := . }}
{{- if not (kindIs "invalid" $content) }}
{{- $_ := set $data (include "muster.fileKey" $name) (ternary $content (printf "%s\n" (toYaml $content)) (kindIs "string" $content)) }}
{{- end }}
{{- end }}
data:
  {{- toYaml $data | nindent 2 }}
{{- end }}
{{- end }}

{{/*
A role and its binding. Takes (dict "root" "account" "name" "namespace" "rules"). With no namespace it is
a ClusterRole. Outside the release's namespace, the name holds that namespace, so that releases do not collide.
*/}}
{{- define "muster.role" -}}
{{- $prefix := include "muster.name" .root }}
{{- $home := .root.Release.Namespace }}
{{- $kind := ternary "ClusterRole" "Role" (empty .namespace) }}
{{- $name := printf "%s%s-%s" (ternary "" (printf "%s:" $home) (eq (default "" .namespace) $home)) $prefix .name }}
{{- range $suffix := list "" "Binding" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}{{ $suffix }}
metadata:
  name: {{ $name }}
  {{- with $.namespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels:
    {{- include "muster.labels" (list $.root "") | nindent 4 }}
{{- if $suffix }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: {{ quote $name }}}
subjects:
  - {kind: ServiceAccount, name: {{ $prefix }}-{{ $.account }}, namespace: {{ quote $home }}}
{{- else }}
rules:
  {{- $.rules | nindent 2 }}
{{- end }}
{{- end }}
{{- end }}
