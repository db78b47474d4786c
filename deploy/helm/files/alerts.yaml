# Prometheus rules about Muster itself. They need /metrics of the cluster agents and the runners to be scraped.
# The pod label app.kubernetes.io/instance tells the releases in one namespace apart.
groups:
  - name: muster
    rules:
      - alert: MusterNoLeader
        # Only its runners tell of a release whose cluster agents are all gone.
        expr: |
          (
            count by (namespace, app_kubernetes_io_instance) (muster_discovery_synced)
            or max by (namespace, app_kubernetes_io_instance) (muster_runner_connected{app_kubernetes_io_instance!=""}) == 0
          ) unless count by (namespace, app_kubernetes_io_instance) (leader_election_is_leader{is_leader="true"})
          or on () absent(muster_discovery_synced)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No Muster cluster agent is leading.
          description: >-
            New checks are not placed, a lost runner's checks are not moved, and no alert is sent.
            See whether the cluster agents run, and then "muster status" in one of them.

      - alert: MusterChecksUnassigned
        expr: max by (namespace, app_kubernetes_io_instance) (cluster_checks_configs_dangling) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Checks with no runner: {{ $value }}."
          description: >-
            "muster clusterchecks" lists them, each with what it waits for: room on a runner, a runner
            that knows the check, or a runner on the pod's node.

      - alert: MusterChecksOverdue
        expr: max by (namespace, app_kubernetes_io_instance) (muster_dispatch_checks_overdue) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Checks with no result for two intervals: {{ $value }}."
          description: >-
            Their runners are overloaded or stuck. "muster clusterchecks" shows each check's runner and
            last result.

      - alert: MusterDatadogKeyRefused
        expr: max by (namespace, app_kubernetes_io_instance) (muster_output_key_refused) > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Datadog refuses Muster's API key.
          description: >-
            The results of checks on Muster runners do not reach Datadog. Give the runners a valid api_key for
            their site.

      - alert: MusterUpstreamDown
        expr: max by (namespace, app_kubernetes_io_instance) (muster_upstream_up) == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Muster cannot reach the Datadog Cluster Agent.
          description: >-
            Checks go on, but Agents get no metadata from it, and changes to its own checks are missed.
            "muster status" names the cause.

      - alert: MusterDiscoveryStale
        expr: max without (watched_namespace) (muster_discovery_stale_seconds) > 120
        for: 3m
        labels:
          severity: warning
        annotations:
          summary: "Muster has missed {{ $labels.kind }} changes for {{ $value | humanizeDuration }}."
          description: >-
            Known checks go on, but changes in the cluster are missed. "muster status" in that pod names the
            cause, and the RBAC rule if one is missing.
