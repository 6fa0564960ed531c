# promtool test rules alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: a bad state lasts through an unknown one
    interval: 1m
    input_series:
      - {series: 'ballast_state{instance="b"}', values: 1 3 0x20 1x10}
      - {series: 'ballast_state_bad{instance="b"}', values: 0 1 0x31}
      - {series: 'ballast_model_version{instance="b"}', values: 1x33}
      - {series: 'ballast_state_current{instance="b", id="3", name="repair storm"}', values: 0 1 0x31}
      - {series: 'ballast_state_current{instance="b", id="0", name="unknown"}', values: 0 0 1x20 0x10}
    alert_rule_test:
      - {eval_time: 0m, alertname: BallastBadState}
      - eval_time: 1m
        alertname: BallastBadState
        exp_alerts:
          - exp_labels: {severity: critical, instance: b}
            exp_annotations:
              summary: The cluster has entered a state in which clients fare badly
              description: It is now in state 3, repair storm. "ballast status" says why, and what Ballast is doing.
      - eval_time: 22m
        alertname: BallastBadState
        exp_alerts:
          - exp_labels: {severity: critical, instance: b}
            exp_annotations:
              summary: The cluster has entered a state in which clients fare badly
              description: It is now in state 0, unknown. "ballast status" says why, and what Ballast is doing.
      - {eval_time: 30m, alertname: BallastBadState}
      - {eval_time: 10m, alertname: BallastStateUnknown}
      - eval_time: 20m
        alertname: BallastStateUnknown
        exp_alerts:
          - exp_labels: {severity: warning, instance: b}
            exp_annotations:
              summary: Reports are missing, or the cluster is in no state seen before

  - name: a server that is still learning raises nothing
    interval: 1m
    input_series:
      - {series: 'ballast_state', values: 0x30}
      - {series: 'ballast_state_bad', values: 0x30}
      - {series: 'ballast_model_version', values: 0x30}
    alert_rule_test:
      - {eval_time: 30m, alertname: BallastBadState}
      - {eval_time: 30m, alertname: BallastStateUnknown}

  - name: risk enters and leaves at different thresholds
    interval: 1m
    input_series:
      - {series: 'ballast_risk_ratio', values: 0.3 0.3 0.6 0.3x10 0.1x10}
    alert_rule_test:
      - {eval_time: 1m, alertname: BallastNearBadState}
      - eval_time: 13m
        alertname: BallastNearBadState
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The cluster is likely to enter a bad state soon
      - {eval_time: 21m, alertname: BallastNearBadState}

  - name: nodes and policies
    interval: 1m
    input_series:
      - {series: 'ballast_node_slow_ratio{node="a"}', values: 3.21x10}
      - {series: 'ballast_node_unhealthy{node="b", health="silent"}', values: 1x10}
      - {series: 'ballast_policy_status{id="p", status="held-off"}', values: 1x10}
      - {series: 'ballast_policy_status{id="q", status="active"}', values: 1x10}
    alert_rule_test:
      - {eval_time: 4m, alertname: BallastNodeSlow}
      - eval_time: 6m
        alertname: BallastNodeSlow
        exp_alerts:
          - exp_labels: {severity: warning, node: a}
            exp_annotations:
              summary: Node a is 3.2 times as slow as its peers
      - eval_time: 6m
        alertname: BallastNodeUnhealthy
        exp_alerts:
          - exp_labels: {severity: warning, node: b, health: silent}
            exp_annotations:
              summary: Node b is left out, as it is marked silent
      - eval_time: 6m
        alertname: BallastPolicyNeedsAttention
        exp_alerts:
          - exp_labels: {severity: warning, id: p, status: held-off}
            exp_annotations:
              summary: Policy p is not enforced (held-off); see "ballast policy explain"

  - name: the server's own health
    interval: 1m
    input_series:
      - {series: 'up{job="ballast"}', values: 1x5 0x5}
      - {series: 'ballast_bus_up', values: 1x20}
      - {series: 'ballast_archive_up', values: 1 0 0 1x5 0x10}
      - {series: 'ballast_remote_write_requests_total{code="204"}', values: 0+9x30}
      - {series: 'ballast_remote_write_requests_total{code="413"}', values: 0x20 1+1x20}
      - {series: 'ballast_notifications_total{target="webhook", outcome="failed"}', values: 0+1x20}
      - {series: 'ballast_leader{instance="a"}', values: 1x4 0x20}
      - {series: 'ballast_leader{instance="b"}', values: 0x4 1x5 0x15}
    alert_rule_test:
      - {eval_time: 10m, alertname: BallastHasNoLeader}
      - eval_time: 15m
        alertname: BallastHasNoLeader
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No Ballast server leads, so its policies have lapsed; the servers' logs say why
      - {eval_time: 5m, alertname: BallastDown}
      - eval_time: 10m
        alertname: BallastDown
        exp_alerts:
          - exp_labels: {severity: critical, job: ballast}
            exp_annotations:
              summary: Ballast cannot be scraped; if no other server leads, its policies have lapsed
      - {eval_time: 8m, alertname: BallastStalled}
      - eval_time: 15m
        alertname: BallastStalled
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Ballast cannot use NATS or its archive, or is not keeping up; its log says which
      - {eval_time: 20m, alertname: BallastDroppingData}
      - eval_time: 40m
        alertname: BallastDroppingData
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Ballast keeps dropping data that is malformed or past a limit; its log says which
      - eval_time: 15m
        alertname: BallastNotificationsFailing
        exp_alerts:
          - exp_labels: {severity: warning, target: webhook, outcome: failed}
            exp_annotations:
              summary: Ballast cannot notify webhook
