# promtool test rules test/deploy/result-alerts.test.yaml
rule_files: [../../deploy/helm/files/result-alerts.yaml]
tests:
  - name: a failure pages its team once, through a change of leader, until it recovers
    interval: 1m
    input_series:
      - series: 'muster_check_state{pod="a", kube_namespace="shop", team="shop", name="cart", service="shop/cart", key="1"}'
        values: 0 2x5 stale
      - series: 'muster_check_state{pod="b", kube_namespace="shop", team="shop", name="cart", service="shop/cart", key="1"}'
        values: _x8 2x3 0x5
    alert_rule_test:
      - { eval_time: 3m, alertname: MusterCheckCritical, exp_alerts: [] }
      - eval_time: 7m
        alertname: MusterCheckCritical
        exp_alerts: &cart
          - exp_labels:
              { severity: critical, kube_namespace: shop, team: shop, name: cart, service: shop/cart, key: "1" }
            exp_annotations:
              summary: cart on shop/cart is CRITICAL.
              description: '"muster clusterchecks --failing" shows its output.'
      - { eval_time: 9m, alertname: MusterCheckCritical, exp_alerts: *cart }
      - { eval_time: 12m, alertname: MusterCheckCritical, exp_alerts: [] }

  - name: each state has one alert, and a silenced, healthy or briefly failing check has none
    interval: 1m
    input_series:
      - { series: 'muster_check_state{key="warning"}', values: 1x20 }
      - { series: 'muster_check_state{key="unknown"}', values: 3x20 }
      - { series: 'muster_check_running{key="unknown"}', values: 1x20 }
      - { series: 'muster_check_state{key="no secret"}', values: 3x20 }
      - { series: 'muster_check_running{key="no secret"}', values: 0x20 }
      - { series: 'muster_check_silenced{key="no secret"}', values: 0x20 }
      - { series: 'muster_check_state{key="acknowledged"}', values: 2x20 }
      - { series: 'muster_check_silenced{key="acknowledged"}', values: 0x5 1x14 }
      - { series: 'muster_check_running{key="in downtime"}', values: 0x20 }
      - { series: 'muster_check_silenced{key="in downtime"}', values: 1x20 }
      - { series: 'muster_check_state{key="on a stock Agent"}', values: -1x20 }
      - { series: 'muster_check_state{key="brief"}', values: 0x13 2x6 }
    promql_expr_test:
      - expr: count by (alertname, key) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - { labels: '{alertname="MusterCheckWarning", key="warning"}', value: 1 }
          - { labels: '{alertname="MusterCheckUnknown", key="unknown"}', value: 1 }
          - { labels: '{alertname="MusterCheckNotRunning", key="no secret"}', value: 1 }

  - name: errors go to their namespace, and failures beyond the cap are not lost
    interval: 1m
    input_series:
      - { series: 'muster_problems_by_cause{kube_namespace="shop", cause="secret", severity="error"}', values: 2x20 }
      - { series: 'muster_problems_by_cause{kube_namespace="bank", cause="config", severity="warning"}', values: 1x20 }
      - { series: 'muster_checks_by_state{namespace="over", state="critical"}', values: 2x20 }
      - { series: 'muster_check_state{namespace="over", key="1"}', values: 2x20 }
      - { series: 'muster_checks_by_state{namespace="within", state="critical"}', values: 1x20 }
      - { series: 'muster_checks_by_state{namespace="within", state="ok"}', values: 9x20 }
      - { series: 'muster_check_state{namespace="within", key="1"}', values: 2x20 }
    promql_expr_test:
      - expr: count by (alertname, namespace, kube_namespace, cause) (ALERTS{alertstate="firing", key=""})
        eval_time: 16m
        exp_samples:
          - { labels: '{alertname="MusterConfigErrors", kube_namespace="shop", cause="secret"}', value: 1 }
          - { labels: '{alertname="MusterFailingChecksOmitted", namespace="over"}', value: 1 }
