# Prometheus rules for `pazz monitor --metrics`, scraped as the job "pazz".
groups:
  - name: pazz
    rules:
      - alert: PazzFindingOpen
        expr: pazz_findings_open > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.switch }} has an open {{ $labels.kind }} finding; see the log."
      - alert: PazzFindingCameAndWent
        expr: increase(pazz_findings_total[15m]) > 0 unless on (instance) pazz_findings_open > 0
        labels: {severity: warning}
        annotations:
          summary: A fault has come and gone in the last 15 minutes.
      - alert: PazzMonitorDown
        expr: up{job="pazz"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The monitor does not answer, so its switches may have no controller.
      - alert: PazzSwitchAbsent
        expr: pazz_switch_absent == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.switch }} is not judged, and no probe is sent meanwhile."
      - alert: PazzProbesStarved
        expr: pazz_probes_starved == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Under a tenth of the probes go out; the log says why.
      - alert: PazzJudgesLittle
        expr: increase(pazz_samples_total[10m]) <= 2 * increase(pazz_unjudged_total[10m])
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: No sample comes, or at least half cannot be judged, so silence means little.
      - alert: PazzPortChanged
        expr: increase(pazz_port_changes_total[5m]) > 0
        labels: {severity: info}
        annotations:
          summary: A port has gone down, stopped forwarding or come back; the log names it.
