groups:
  - name: tickwarden
    rules:
      - alert: TickwardenTicksStopped
        expr: time() - tickwarden_last_tick_timestamp_seconds > 3 * tickwarden_interval_seconds + 120
        labels: { severity: critical }
        annotations:
          summary: "Ticks have stopped on {{ $labels.instance }}, so nothing is supervised"
      - alert: TickwardenNotWell
        expr: tickwarden_verdict >= 2
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "A service on {{ $labels.instance }} is not well"
      - alert: TickwardenGaveUp
        expr: tickwarden_service_state{state="gave_up"} == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.service }} on {{ $labels.instance }} has run out of restarts"
      - alert: TickwardenRolledBack
        expr: tickwarden_update_rolled_back == 1 and time() - tickwarden_update_end_timestamp_seconds < 86400
        labels: { severity: warning }
        annotations:
          summary: "A release of {{ $labels.service }} on {{ $labels.instance }} was rolled back"
      - alert: TickwardenMemoryLeak
        expr: tickwarden_memory_leak == 1
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.service }} on {{ $labels.instance }} leaks memory"
