# Prometheus rules about the checks' results. They need /metrics of the cluster agents to be scraped.
# Each alert has the labels kube_namespace and team, to route by. An acknowledgement or a downtime in Muster ends it.
# Only the leader has these series. With last_over_time, and without the pod's labels, an alert outlasts a change of leader.
groups:
  - name: muster-results
    rules:
      - alert: MusterCheckCritical
        expr: |
          max by (namespace, app_kubernetes_io_instance, kube_namespace, team, check, name, service, key)
            (last_over_time(muster_check_state[2m]) == 2)
          unless max by (namespace, app_kubernetes_io_instance, kube_namespace, team, check, name, service, key)
            (last_over_time(muster_check_silenced[2m]) == 1)
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.name }}{{ with $labels.service }} on {{ . }}{{ end }} is CRITICAL."
          description: '"muster clusterchecks --failing" shows its output.'

      - alert: MusterCheckWarning
        expr: |
          max by (namespace, app_kubernetes_io_instance, kube_namespace, team, check, name, service, key)
            (last_over_time(muster_check_state[2m]) == 1)
          unless max by (namespace, app_kubernetes_io_instance, kube_namespace, team, check, name, service, key)
            (last_over_time(muster_check_silenced[2m]) == 1)
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.name }}{{ with $labels.service }} on {{ . }}{{ end }} has a WARNING."
          description: '"muster clusterchecks --failing" shows its output.'

      - alert: MusterCheckUnknown
        expr: |
          max by (namespace, app_kubernetes_io_instance, kube_namespace, team, check, name, service, key)
            (last_over_time(muster_check_state[2m]) == 3)
          and max by (namespace, app_kubernetes_io_instance, kube_namespace, team, check, name, service, key)
            (last_over_time(muster_check_running[2m]) == 1)
          unless max by (namespace, app_kubernetes_io_instance, kube_namespace, team, check, name, service, key)
            (last_over_time(muster_check_silenced[2m]) == 1)
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.name }}{{ with $labels.service }} on {{ . }}{{ end }} is UNKNOWN."
          description: It runs, and cannot tell the state of its target.

      - alert: MusterCheckNotRunning
        expr: |
          max by (namespace, app_kubernetes_io_instance, kube_namespace, team, check, name, service, key)
            (last_over_time(muster_check_running[2m]) == 0)
          unless max by (namespace, app_kubernetes_io_instance, kube_namespace, team, check, name, service, key)
            (last_over_time(muster_check_silenced[2m]) == 1)
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.name }}{{ with $labels.service }} on {{ . }}{{ end }} does not run."
          description: It has no runner, is overdue, or cannot start, as when it lacks a secret. "muster explain" says which.

      - alert: MusterConfigErrors
        expr: |
          max by (namespace, app_kubernetes_io_instance, kube_namespace, cause)
            (last_over_time(muster_problems_by_cause{severity="error"}[2m])) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "Errors with the cause {{ $labels.cause }}: {{ $value }}."
          description: Something that was configured does not work. "muster configcheck" has the source and the fix.

      - alert: MusterFailingChecksOmitted
        expr: |
          sum by (namespace, app_kubernetes_io_instance) (muster_checks_by_state{state!~"ok|pending"})
          > count by (namespace, app_kubernetes_io_instance) (muster_check_state)
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: "{{ $value }} checks are failing, and some of them have no series."
          description: Those raise no alert here. Raise metrics_max_checks, and see "muster clusterchecks --failing".
