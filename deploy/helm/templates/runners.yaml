{{- define "muster.rules.scrapes" -}}
- {nonResourceURLs: [/metrics, /metrics/slis, /metrics/resources], verbs: [get]}
- {apiGroups: [""], resources: [nodes/metrics], verbs: [get]}
{{- end -}}

{{- /* One Deployment of runners. Takes (list $ COMPONENT VALUES). */}}
{{- define "muster.runners" -}}
{{- $root := first . }}
{{- $component := index . 1 }}
{{- include "muster.deployment" . }}
{{- if or (last .).serviceAccountAnnotations ($root.Values.monitors).runnerToken }}
---
{{ include "muster.serviceAccount" . }}
{{- end }}
{{- if ($root.Values.monitors).runnerToken }}
{{- $name := print "scrapes" (trimPrefix "runner" $component) }}
{{- include "muster.role" (dict "root" $root "account" $component "name" $name "rules" (include "muster.rules.scrapes" $root)) }}
{{- end }}
{{- end -}}

{{ include "muster.runners" (list . "runner" .Values.runners) }}
{{- range $name, $pool := .Values.runnerPools }}
{{- if not (kindIs "invalid" $pool) }}
{{- $own := deepCopy $.Values.runners }}
{{- range $key, $value := $pool }}{{ $_ := set $own $key $value }}{{ end }}
{{- $_ := set $own "labels" (merge (dict "pool" $name) (default dict $pool.labels)) }}
---
{{ include "muster.runners" (list $ (print "runner-" $name) $own) }}
{{- end }}
{{- end }}
