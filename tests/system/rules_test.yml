# For `promtool test rules`: each example rule fires on its trouble, and none on a healthy host.
rule_files: [../../examples/fleet/rules.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'tickwarden_last_tick_timestamp_seconds{instance="a"}', values: 0+60x5 300x5 }
      - { series: 'tickwarden_interval_seconds{instance="a"}', values: 10x11 }
      - { series: 'tickwarden_service_state{instance="a",service="web",state="gave_up"}', values: 0x5 1x5 }
      - { series: 'tickwarden_update_rolled_back{instance="a",service="web"}', values: 0x5 1x5 }
      - { series: 'tickwarden_update_end_timestamp_seconds{instance="a",service="web"}', values: 0x11 }
      - { series: 'tickwarden_memory_leak{instance="a",service="web"}', values: 0x5 1x5 }
    promql_expr_test:
      - { expr: count(ALERTS), eval_time: 5m, exp_samples: [] }
      - { expr: count(ALERTS), eval_time: 10m, exp_samples: [{ labels: "{}", value: 4 }] }
