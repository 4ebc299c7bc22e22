# Alerts on vetowatch's own health. Scrape each worker's /metrics as the job "vetowatch".
groups:
  - name: vetowatch
    rules:
      - alert: VetowatchNoWorker
        expr: absent(up{job="vetowatch"} == 1)
        for: 2m
        labels: {severity: page}
        annotations: {summary: "No vetowatch worker is up, so nothing is monitored."}
      - alert: VetowatchNotCheckpointing
        expr: vetowatch_checkpoint_age_seconds > 60
        for: 1m
        labels: {severity: page}
        annotations: {summary: "{{ $labels.instance }} has committed nothing for minutes. Run `vetowatch check`."}
      - alert: VetowatchProblem
        expr: vetowatch_problem == 1
        for: 2m
        labels: {severity: page}
        annotations: {summary: "{{ $labels.instance }} is held up in {{ $labels.source }}. Its /readyz says why."}
      - alert: VetowatchRollupHeldBack
        expr: vetowatch_rollup_held_back == 1
        for: 5m
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.topic }}[{{ $labels.partition }}] holds back a rollup. `vetowatch status` says why."}
      - alert: VetowatchFallingBehind
        expr: sum by (job, topic) (vetowatch_lag_records) > 10000 and sum by (job, topic) (deriv(vetowatch_lag_records[10m])) > 0
        for: 15m
        labels: {severity: ticket}
        annotations: {summary: "The lag on {{ $labels.topic }} keeps growing. Add workers."}
      - alert: VetowatchNoObservations
        expr: sum by (job) (increase(vetowatch_observations_total[30m])) == 0
        for: 30m
        labels: {severity: ticket}
        annotations: {summary: "No observation has been applied for half an hour. Look at the producers and the rejects."}
      - alert: VetowatchRejects
        expr: sum by (job, reason) (increase(vetowatch_rejects_total{reason!="duplicate"}[10m])) > 0
        for: 15m
        labels: {severity: ticket}
        annotations: {summary: "Records keep being rejected as {{ $labels.reason }}. See the dashboard's Rejects."}
      - alert: VetowatchRecordsLost
        expr: sum by (job, kind) (increase(vetowatch_incidents_total{kind=~"records_lost|log_truncated|rejects_dropped|series_split"}[10m])) > 0
        labels: {severity: ticket}
        annotations: {summary: "There has been an incident of the kind {{ $labels.kind }}. Run `vetowatch status`."}
