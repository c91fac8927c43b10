# Prometheus rules. They take the scrape job to be named evoreserve, as prometheus.yaml names it.
groups:
  - name: evoreserve
    rules:
      - alert: EvoreserveDown
        expr: up{job="evoreserve"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
      - alert: EvoreserveNotReady
        expr: evoreserve_ready == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is still compiling or recovering."
      - alert: EvoreserveFeedDown
        expr: evoreserve_source_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "No events can come from {{ $labels.source }}. Look for `feed is down` in the log."
      - alert: EvoreserveEventsFailing
        expr: increase(evoreserve_events_total{outcome="failed"}[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Events from {{ $labels.source }} fail. Look for a full disk, and for `event failed` in the log."
      - alert: EvoreserveCheckpointsFailing
        expr: increase(evoreserve_checkpoint_failures_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} could not write a checkpoint. Look for `checkpoint not written` in the log."
      - alert: EvoreservePortfolioBroken
        expr: evoreserve_broken_portfolios > 0
        labels: {severity: critical}
        annotations:
          summary: "A portfolio's log cannot be used. Run `evoreserve verify`, and restore what it names."
      - alert: EvoreserveEventsRefused
        expr: increase(evoreserve_events_total{outcome="refused"}[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Input from {{ $labels.source }} was refused, so a reserve may lack its data."
      - alert: EvoreserveFallingBehind
        expr: evoreserve_lag_seconds > 600 or evoreserve_lag_events > 5000
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Events from {{ $labels.source }} are waiting."
      - alert: EvoreserveSlow
        expr: histogram_quantile(0.99, rate(evoreserve_event_latency_seconds_bucket{source="http"}[10m])) > 30
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "One HTTP event in a hundred takes over 30 seconds."
      - alert: EvoreserveThinSample
        expr: evoreserve_effective_sample_size < 0.05
        labels: {severity: warning}
        annotations:
          summary: "The last event surprised the model of {{ $labels.portfolio }}. Read its result's warnings."
      - alert: EvoreserveReserveJumped
        expr: abs(evoreserve_reserve - evoreserve_reserve offset 1h) > 3 * evoreserve_reserve_sd offset 1h
        labels: {severity: warning}
        annotations:
          summary: "The reserve of {{ $labels.portfolio }} moved by over three standard deviations."
