# Alerts on the metrics of "ballast serve", for Prometheus 2.42 or later.
# BallastDown expects the scrape job to be named ballast.
groups:
  - name: ballast-cluster
    rules:
      # An unknown state is no recovery, so these two go on firing through it.
      - alert: BallastBadState
        expr: |
          max by (job, instance) (
            ballast_state_bad == 1
            or ballast_state == 0 and on (job, instance) ALERTS{alertname="BallastBadState", alertstate="firing"}
          )
        keep_firing_for: 5m
        labels: {severity: critical}
        annotations:
          summary: The cluster has entered a state in which clients fare badly
          description: >-
            {{ with printf "ballast_state_current{instance=%q} == 1" $labels.instance | query -}}
            It is now in state {{ . | first | label "id" }}, {{ . | first | label "name" }}. {{ end -}}
            "ballast status" says why, and what Ballast is doing.

      - alert: BallastNearBadState
        expr: |
          max by (job, instance) (
            ballast_risk_ratio >= 0.5 unless ballast_state_bad == 1
            or (ballast_risk_ratio >= 0.25 or ballast_state == 0)
              and on (job, instance) ALERTS{alertname="BallastNearBadState", alertstate="firing"}
          )
        keep_firing_for: 5m
        labels: {severity: warning}
        annotations:
          summary: The cluster is likely to enter a bad state soon

      - alert: BallastStateUnknown
        expr: ballast_state == 0 and ballast_model_version > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Reports are missing, or the cluster is in no state seen before

      - alert: BallastNodeSlow
        expr: ballast_node_slow_ratio
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Node {{ $labels.node }} is {{ printf "%.1f" $value }} times as slow as its peers

      - alert: BallastNodeUnhealthy
        expr: ballast_node_unhealthy
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Node {{ $labels.node }} is left out, as it is marked {{ $labels.health }}

      - alert: BallastPolicyNeedsAttention
        expr: ballast_policy_status{status=~"needs-approval|held-off"}
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Policy {{ $labels.id }} is not enforced ({{ $labels.status }}); see "ballast policy explain"

  - name: ballast-server
    rules:
      - alert: BallastDown
        expr: up{job="ballast"} == 0 or absent(up{job="ballast"})
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: Ballast cannot be scraped; if no other server leads, its policies have lapsed

      - alert: BallastHasNoLeader
        expr: max by (job) (ballast_leader) == 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: No Ballast server leads, so its policies have lapsed; the servers' logs say why

      - alert: BallastStalled
        expr: |
          max by (job, instance) (
            ballast_bus_up == 0 or ballast_archive_up == 0 or ballast_tracker_up == 0
            or ballast_ingest_stalled == 1 or ballast_remote_write_stalled == 1
          )
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Ballast cannot use NATS or its archive, or is not keeping up; its log says which

      - alert: BallastDroppingData
        expr: |
          max by (job, instance) (
            increase(ballast_ingest_malformed_messages_total[10m]) > 0
            or increase(ballast_ingest_refused_reports_total[10m]) > 0
            or increase(ballast_ingest_refused_feedback_total[10m]) > 0
            or increase(ballast_ingest_misnamed_messages_total[10m]) > 0
            or increase(ballast_ingest_abandoned_messages_total[10m]) > 0
            or increase(ballast_remote_write_dropped_samples_total[10m]) > 0
            or increase(ballast_remote_write_requests_total{code=~"4.."}[10m]) > 0
          )
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Ballast keeps dropping data that is malformed or past a limit; its log says which

      - alert: BallastNotificationsFailing
        expr: increase(ballast_notifications_total{outcome="failed"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Ballast cannot notify {{ $labels.target }}
