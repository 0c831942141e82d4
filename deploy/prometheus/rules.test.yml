rule_files: [rules.yml]

tests:
  - name: a healthy daemon raises nothing
    interval: 1m
    input_series:
      - { series: 'up{job="knomes",instance="a"}', values: 1x40 }
      - { series: 'knomes_deadlines_waiting{job="knomes",instance="a"}', values: 0x40 }
      - { series: 'knomes_messages_total{job="knomes",instance="a"}', values: 0+600x40 }
      - { series: 'knomes_last_reload_successful{job="knomes",instance="a"}', values: 1x40 }
      - { series: 'knomes_alerts_waiting{job="knomes",instance="a",output="webhook"}', values: 3x40 }
      - { series: 'knomes_alerts_delivered_total{job="knomes",instance="a",output="webhook"}', values: 0+9x40 }
      - { series: 'knomes_alerts_dropped_total{job="knomes",instance="a",output="webhook"}', values: 2x40 }
      - { series: 'knomes_bad_messages_total{job="knomes",instance="a",reason="no_key"}', values: 0+1x40 }
      - { series: 'knomes_query_faults_total{job="knomes",instance="a"}', values: 0x40 }
      - { series: 'knomes_engine_utilisation_ratio{job="knomes",instance="a"}', values: 0.1x40 }
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing"}) or vector(0)
        eval_time: 40m
        exp_samples: [{ labels: "{}", value: 0 }]

  - name: each trouble of a daemon raises its alert
    interval: 1m
    input_series:
      - { series: 'up{job="knomes",instance="a"}', values: 0x40 }
      - { series: 'knomes_deadlines_waiting{job="knomes",instance="a"}', values: 1x40 }
      - { series: 'knomes_messages_total{job="knomes",instance="a"}', values: 7x40 }
      - { series: 'knomes_last_reload_successful{job="knomes",instance="a"}', values: 0x40 }
      - { series: 'knomes_alerts_waiting{job="knomes",instance="a",output="webhook"}', values: 3x40 }
      - { series: 'knomes_alerts_delivered_total{job="knomes",instance="a",output="webhook"}', values: 5x40 }
      - { series: 'knomes_alerts_dropped_total{job="knomes",instance="a",output="webhook"}', values: 0+1x40 }
      - { series: 'knomes_bad_messages_total{job="knomes",instance="a",reason="no_key"}', values: 0+1x40 }
      - { series: 'knomes_query_faults_total{job="knomes",instance="a"}', values: 0+1x40 }
      - { series: 'knomes_engine_utilisation_ratio{job="knomes",instance="a"}', values: 0.9x40 }
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing"}) or vector(0)
        eval_time: 40m
        exp_samples: [{ labels: "{}", value: 9 }]

  - name: a cluster with one node and no bridge raises two
    interval: 1m
    input_series:
      - { series: 'up{job="knomes",instance="a"}', values: 1x40 }
      - { series: 'knomes_cluster_bridge{job="knomes",instance="a"}', values: 0x40 }
      - { series: 'knomes_cluster_nodes{job="knomes",instance="a"}', values: 1x40 }
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing"}) or vector(0)
        eval_time: 40m
        exp_samples: [{ labels: "{}", value: 2 }]
