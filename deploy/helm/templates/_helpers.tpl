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

{{/* The `items` of a ConfigMap's volume, which give its files their paths again. Takes the files. */}}
{{- define "muster.fileItems" -}}
{{- $items := list }}
{{- range $path, $content := . }}
{{- if not (kindIs "invalid" $content) }}
{{- $items = append $items (dict "key" (include "muster.fileKey" $path) "path" $path) }}
{{- end }}
{{- end }}
{{- toJson $items }}
{{- end }}

{{/* Labels or annotations, which Kubernetes takes only as text. Helm reads `true` and `8080` as other types. */}}
{{- define "muster.texts" -}}
{{- $texts := dict }}
{{- range $key, $value := . }}
{{- if not (kindIs "invalid" $value) }}
{{- $_ := set $texts $key (ternary $value (toJson $value) (kindIs "string" $value)) }}
{{- end }}
{{- end }}
{{- toYaml $texts }}
{{- end }}

{{/* Takes (list $ COMPONENT VALUES). */}}
{{- define "muster.serviceAccount" -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "muster.metadata" (initial .) | nindent 2 }}
  {{- with (last .).serviceAccountAnnotations }}
  annotations:
    {{- include "muster.texts" . | nindent 4 }}
  {{- end }}
{{- end }}

{{/* A Role in each namespace that has Secrets for checks. Takes (dict "root" "account" "name"). */}}
{{- define "muster.secretRoles" -}}
{{- $rules := dict }}
{{- range .root.Values.secretNames }}
{{- $rule := get $rules (dir .) | default (dict "resourceNames" list) }}
{{- $_ := set $rules (dir .) (dict "resourceNames" (append $rule.resourceNames (base .))) }}
{{- end }}
{{- range .root.Values.secretNamespaces }}
{{- $_ := set $rules . dict }}
{{- end }}
{{- range $namespace, $rule := $rules }}
{{- $whole := merge (dict "apiGroups" (list "") "resources" (list "secrets") "verbs" (list "get")) $rule }}
{{- include "muster.role" (dict "root" $.root "account" $.account "name" $.name "namespace" $namespace "rules" (toYaml (list $whole))) }}
{{- end }}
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
