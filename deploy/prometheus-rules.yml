# Prometheus alerting rules for Offramp. docs/guides/runbook.md says what to do about each.
groups:
  # What a worker cannot report itself. Keep these whichever way its own alerts reach you.
  - name: offramp-worker
    rules:
      - alert: OfframpDown
        expr: up{job="offramp"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The worker {{ $labels.instance }} does not answer.
      - alert: OfframpAbsent
        expr: absent(offramp_max_segregation)
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: No worker reports on any graph.
      - alert: OfframpGraphUnwatched
        expr: >-
          count by (graph) (last_over_time(offramp_max_segregation[1d]))
          unless count by (graph) (offramp_max_segregation)
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: No worker holds the graph {{ $labels.graph }}.
      - alert: OfframpStuck
        expr: time() - max by (graph) (offramp_last_cycle_timestamp_seconds) > 600
        labels: {severity: critical}
        annotations:
          summary: The loop of {{ $labels.graph }} has not ended a cycle for ten minutes.
      - alert: OfframpInDoubt
        expr: max by (graph, code) (offramp_doubt) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Z of {{ $labels.graph }} is in doubt: {{ $labels.code }}."
      - alert: OfframpLeftPaused
        expr: max by (graph) (offramp_paused) == 1
        for: 4h
        labels: {severity: warning}
        annotations:
          summary: Rewiring of {{ $labels.graph }} has been paused for four hours.

  # The worker's own alerts, at the thresholds in its settings. Leave this group out if you set
  # alertmanager_url, which delivers the same alerts with their items and causes.
  - name: offramp-graph
    rules:
      - alert: OfframpOverBudget
        expr: max by (graph) (offramp_alert_open{kind="over_budget"}) == 1
        labels: {severity: critical}
        annotations:
          summary: Z of {{ $labels.graph }} is over its budget.
      - alert: OfframpOutOfReach
        expr: max by (graph) (offramp_alert_open{kind="out_of_reach"}) == 1
        labels: {severity: critical}
        annotations:
          summary: Planning cannot meet the budget of {{ $labels.graph }}.
      - alert: OfframpClosedTrap
        expr: max by (graph) (offramp_alert_open{kind="closed_trap"}) == 1
        labels: {severity: critical}
        annotations:
          summary: A closed trap makes Z of {{ $labels.graph }} infinite.
      - alert: OfframpDriftJump
        expr: max by (graph) (offramp_alert_open{kind="drift_jump"}) == 1
        labels: {severity: warning}
        annotations:
          summary: Z of {{ $labels.graph }} has jumped.
      - alert: OfframpDriftClimb
        expr: max by (graph) (offramp_alert_open{kind="drift_climb"}) == 1
        labels: {severity: warning}
        annotations:
          summary: Z of {{ $labels.graph }} has climbed above its baseline.
      - alert: OfframpOverExposureBudget
        expr: max by (graph) (offramp_alert_open{kind="over_exposure_budget"}) == 1
        labels: {severity: critical}
        annotations:
          summary: Exposure of {{ $labels.graph }} is over its budget.
      - alert: OfframpOverRelevanceCap
        expr: max by (graph) (offramp_alert_open{kind="over_relevance_cap"}) == 1
        labels: {severity: warning}
        annotations:
          summary: The lists of {{ $labels.graph }} lose more relevance than the cap allows.
      - alert: OfframpExposureJump
        expr: max by (graph) (offramp_alert_open{kind="exposure_jump"}) == 1
        labels: {severity: warning}
        annotations:
          summary: Exposure of {{ $labels.graph }} has jumped.
      - alert: OfframpExposureClimb
        expr: max by (graph) (offramp_alert_open{kind="exposure_climb"}) == 1
        labels: {severity: warning}
        annotations:
          summary: Exposure of {{ $labels.graph }} has climbed above its baseline.
      - alert: OfframpRewiringsGrowing
        expr: max by (graph) (offramp_alert_open{kind="rewirings_growing"}) == 1
        labels: {severity: warning}
        annotations:
          summary: Holding Z of {{ $labels.graph }} down takes ever more rewirings.
      - alert: OfframpLag
        expr: max by (graph) (offramp_alert_open{kind="lag"}) == 1
        labels: {severity: warning}
        annotations:
          summary: The worker is far behind the topic of {{ $labels.graph }}.
      - alert: OfframpStale
        expr: max by (graph) (offramp_alert_open{kind="stale"}) == 1
        labels: {severity: critical}
        annotations:
          summary: The scores of {{ $labels.graph }} are stale.
      - alert: OfframpDeadLetters
        expr: max by (graph) (offramp_alert_open{kind="dead_letters"}) == 1
        labels: {severity: warning}
        annotations:
          summary: Many events for {{ $labels.graph }} are being rejected.
      - alert: OfframpLabelsCollapsed
        expr: max by (graph) (offramp_alert_open{kind="labels_collapsed"}) == 1
        labels: {severity: critical}
        annotations:
          summary: Far fewer items of {{ $labels.graph }} are labelled harmful than before.
      - alert: OfframpLabelsSurged
        expr: max by (graph) (offramp_alert_open{kind="labels_surged"}) == 1
        labels: {severity: warning}
        annotations:
          summary: Far more items of {{ $labels.graph }} are labelled harmful than before.
      - alert: OfframpSparesCollapsed
        expr: max by (graph) (offramp_alert_open{kind="spares_collapsed"}) == 1
        labels: {severity: warning}
        annotations:
          summary: Far fewer lists of {{ $labels.graph }} have a usable spare than before.
      - alert: OfframpSparesSurged
        expr: max by (graph) (offramp_alert_open{kind="spares_surged"}) == 1
        labels: {severity: warning}
        annotations:
          summary: Far more lists of {{ $labels.graph }} have a usable spare than before.
      - alert: OfframpIgnoredEvents
        expr: max by (graph) (offramp_alert_open{kind="ignored_events"}) == 1
        labels: {severity: warning}
        annotations:
          summary: Events for {{ $labels.graph }} are being ignored as outdated.
      - alert: OfframpSettingsChanged
        expr: max by (graph) (offramp_alert_open{kind="settings_changed"}) == 1
        labels: {severity: warning}
        annotations:
          summary: The mode, budget or model of {{ $labels.graph }} has changed.
      - alert: OfframpExternalWrites
        expr: max by (graph) (offramp_alert_open{kind="external_writes"}) == 1
        labels: {severity: warning}
        annotations:
          summary: Another program has changed {{ $labels.graph }}, and its scores are stale.
