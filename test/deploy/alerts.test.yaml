# promtool test rules test/deploy/alerts.test.yaml
rule_files: [../../deploy/helm/files/alerts.yaml]
tests:
  - name: a failover and a short wait for a runner page nobody
    interval: 1m
    input_series:
      - { series: 'muster_discovery_synced{namespace="m", pod="a"}', values: 1x20 }
      - { series: 'leader_election_is_leader{namespace="m", pod="a", is_leader="true"}', values: 1x4 stale 1x14 }
      - { series: 'cluster_checks_configs_dangling{namespace="m"}', values: 0 3x3 0x15 }
      - { series: 'muster_dispatch_checks_overdue{namespace="m"}', values: 0 3x3 0x15 }
      - { series: 'muster_discovery_stale_seconds{kind="Service"}', values: 0+60x4 0x15 }
    promql_expr_test:
      - expr: count_over_time(ALERTS{alertstate="firing"}[20m])
        eval_time: 20m
        exp_samples: []

  - name: one installation has no leader, while another has
    interval: 1m
    input_series:
      - { series: 'muster_discovery_synced{namespace="m", pod="a"}', values: 1x10 }
      - { series: 'leader_election_is_leader{namespace="m", pod="a", is_leader="false"}', values: 1x10 }
      - { series: 'muster_discovery_synced{namespace="other", pod="b"}', values: 1x10 }
      - { series: 'leader_election_is_leader{namespace="other", pod="b", is_leader="true"}', values: 1x10 }
    promql_expr_test:
      - expr: count by (alertname, namespace) (ALERTS{alertstate="firing"})
        eval_time: 2m
        exp_samples: [{ labels: '{alertname="MusterNoLeader", namespace="m"}', value: 1 }]

  - name: of four in one namespace, one has no leader, one no cluster agent, and one a check with no runner
    interval: 1m
    input_series:
      - { series: 'muster_discovery_synced{namespace="m", app_kubernetes_io_instance="leaderless"}', values: 1x10 }
      - { series: 'muster_runner_connected{namespace="m", app_kubernetes_io_instance="gone"}', values: 0x10 }
      - { series: 'muster_discovery_synced{namespace="m", app_kubernetes_io_instance="full"}', values: 1x10 }
      - series: 'leader_election_is_leader{namespace="m", app_kubernetes_io_instance="full", is_leader="true"}'
        values: 1x10
      - { series: 'cluster_checks_configs_dangling{namespace="m", app_kubernetes_io_instance="full"}', values: 3x10 }
      - { series: 'muster_discovery_synced{namespace="m", app_kubernetes_io_instance="well"}', values: 1x10 }
      - series: 'leader_election_is_leader{namespace="m", app_kubernetes_io_instance="well", is_leader="true"}'
        values: 1x10
      - { series: 'muster_runner_connected{namespace="m", app_kubernetes_io_instance="well"}', values: 0x10 }
    promql_expr_test:
      - expr: count by (alertname, app_kubernetes_io_instance) (ALERTS{alertstate="firing"})
        eval_time: 6m
        exp_samples:
          - { labels: '{alertname="MusterNoLeader", app_kubernetes_io_instance="leaderless"}', value: 1 }
          - { labels: '{alertname="MusterNoLeader", app_kubernetes_io_instance="gone"}', value: 1 }
          - { labels: '{alertname="MusterChecksUnassigned", app_kubernetes_io_instance="full"}', value: 1 }

  - name: every cluster agent is gone
    interval: 1m
    input_series:
      - { series: 'muster_discovery_synced{namespace="m", pod="a"}', values: 1 stale }
      - { series: 'leader_election_is_leader{namespace="m", pod="a", is_leader="true"}', values: 1 stale }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples: [{ labels: '{alertname="MusterNoLeader"}', value: 1 }]

  - name: lasting trouble under a leader
    interval: 1m
    input_series:
      - { series: 'muster_discovery_synced{namespace="m"}', values: 1x10 }
      - { series: 'leader_election_is_leader{namespace="m", is_leader="true"}', values: 1x10 }
      - { series: 'cluster_checks_configs_dangling{namespace="m"}', values: 3x10 }
      - { series: 'muster_dispatch_checks_overdue{namespace="m"}', values: 1x10 }
      - { series: 'muster_output_key_refused{namespace="m"}', values: 1x10 }
      - { series: 'muster_upstream_up{namespace="m"}', values: 0x10 }
      - {
          series: 'muster_discovery_stale_seconds{namespace="m", kind="Service", watched_namespace="a"}',
          values: 0+60x10,
        }
      - {
          series: 'muster_discovery_stale_seconds{namespace="m", kind="Service", watched_namespace="b"}',
          values: 0+60x10,
        }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing", namespace="m"})
        eval_time: 6m
        exp_samples:
          - { labels: '{alertname="MusterChecksUnassigned"}', value: 1 }
          - { labels: '{alertname="MusterChecksOverdue"}', value: 1 }
          - { labels: '{alertname="MusterDatadogKeyRefused"}', value: 1 }
          - { labels: '{alertname="MusterUpstreamDown"}', value: 1 }
          - { labels: '{alertname="MusterDiscoveryStale"}', value: 1 }
