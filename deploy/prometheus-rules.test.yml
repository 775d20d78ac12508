# promtool test rules deploy/prometheus-rules.test.yml
rule_files: [prometheus-rules.yml]
tests:
  - name: a worker dies and another takes over one of its two graphs
    interval: 1m
    input_series:
      - {series: 'up{job="offramp", instance="a"}', values: 1x5 0x30}
      - {series: 'offramp_max_segregation{graph="news", instance="a"}', values: 90x5 stale}
      - {series: 'offramp_max_segregation{graph="video", instance="a"}', values: 90x5 stale}
      - {series: 'offramp_max_segregation{graph="video", instance="b"}', values: _x7 90x30}
    alert_rule_test:
      - {eval_time: 7m, alertname: OfframpDown}
      - eval_time: 8m
        alertname: OfframpDown
        exp_alerts:
          - exp_labels: {severity: critical, job: offramp, instance: a}
            exp_annotations: {summary: The worker a does not answer.}
      - {eval_time: 12m, alertname: OfframpGraphUnwatched}
      - eval_time: 20m
        alertname: OfframpGraphUnwatched
        exp_alerts:
          - exp_labels: {severity: critical, graph: news}
            exp_annotations: {summary: No worker holds the graph news.}
      - {eval_time: 20m, alertname: OfframpAbsent}

  - name: no worker ever starts
    alert_rule_test:
      - eval_time: 10m
        alertname: OfframpAbsent
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: No worker reports on any graph.}

  - name: a loop hangs, and a pause is forgotten
    interval: 1m
    input_series:
      - {series: 'offramp_last_cycle_timestamp_seconds{graph="news"}', values: 0+60x5 300x30}
      - {series: 'offramp_paused{graph="news"}', values: 1x250}
    alert_rule_test:
      - {eval_time: 14m, alertname: OfframpStuck}
      - eval_time: 16m
        alertname: OfframpStuck
        exp_alerts:
          - exp_labels: {severity: critical, graph: news}
            exp_annotations: {summary: The loop of news has not ended a cycle for ten minutes.}
      - {eval_time: 3h, alertname: OfframpLeftPaused}
      - eval_time: 4h
        alertname: OfframpLeftPaused
        exp_alerts:
          - exp_labels: {severity: warning, graph: news}
            exp_annotations: {summary: Rewiring of news has been paused for four hours.}

  - name: an alert of the worker stays one alert when its graph moves
    interval: 1m
    input_series:
      - {series: 'offramp_alert_open{graph="news", kind="over_budget", instance="a"}', values: 0 1 1 stale}
      - {series: 'offramp_alert_open{graph="news", kind="over_budget", instance="b"}', values: _ _ 1 1 0}
    alert_rule_test:
      - {eval_time: 0m, alertname: OfframpOverBudget}
      - eval_time: 2m
        alertname: OfframpOverBudget
        exp_alerts:
          - exp_labels: {severity: critical, graph: news}
            exp_annotations: {summary: Z of news is over its budget.}
      - {eval_time: 2m, alertname: OfframpClosedTrap}
      - {eval_time: 4m, alertname: OfframpOverBudget}
