# Prometheus alerting rules about knomes itself. In these rules, the "feed" is the broker
# connection, and the "bridge" is the leader of a cluster.
# Test them with: promtool test rules rules.test.yml
groups:
  - name: knomes
    rules:
      - alert: KnomesDown
        expr: up{job="knomes"} == 0 or absent(up{job="knomes"})
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "knomes does not answer, so machines may not be watched" }

      - alert: KnomesNotListening
        expr: knomes_deadlines_waiting == 1
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "The feed from the broker is lost or behind, and deadlines wait" }

      - alert: KnomesHearsNothing
        expr: sum by (job) (rate(knomes_messages_total[15m])) == 0
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "No message has come for half an hour" }

      - alert: KnomesReloadFailed
        expr: knomes_last_reload_successful == 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "The last reload failed, and older rules are running" }

      - alert: KnomesOutputStuck
        expr: knomes_alerts_waiting > 0 and rate(knomes_alerts_delivered_total[5m]) == 0 unless on (instance) knomes_cluster_bridge == 0
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "The {{ $labels.output }} output takes no alerts" }

      - alert: KnomesDropsAlerts
        expr: increase(knomes_alerts_dropped_total[15m]) > 0
        labels: { severity: critical }
        annotations: { summary: "Alerts will never reach the {{ $labels.output }} output" }

      - alert: KnomesBadMessages
        expr: rate(knomes_bad_messages_total[15m]) > ignoring (reason) group_left 0.01 * rate(knomes_messages_total[15m])
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "More than one message in a hundred is bad ({{ $labels.reason }})" }

      - alert: KnomesGoalsFail
        expr: increase(knomes_query_faults_total[15m]) > 0
        labels: { severity: warning }
        annotations: { summary: "Goals meet a limit or an error; the log says which" }

      - alert: KnomesOverloaded
        expr: avg_over_time(knomes_engine_utilisation_ratio[10m]) > 0.8
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "The engine is busy for more than four fifths of the time" }

      - alert: KnomesClusterHasNoBridge
        expr: max by (job) (knomes_cluster_bridge) == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "No node of the cluster reads from the broker" }

      - alert: KnomesClusterHasNoSpare
        expr: max by (job) (knomes_cluster_nodes) < 2
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "The cluster would not outlast the loss of a node" }
