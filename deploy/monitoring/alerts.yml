# Alert rules for Prometheus. Name this file under `rule_files`.
groups:
  - name: headrace
    rules:
      - alert: HeadraceLatencyBudgetExceeded
        expr: >-
          rate(headrace_edge_over_budget_total[5m]) / rate(headrace_edge_delivered_total[5m]) > 0.01
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $value | humanizePercentage }} of the messages at "{{ $labels.to }}" are over its latency budget.'
          description: 'Run "headrace latency {{ $labels.dataflow }}" for the cause.'
      - alert: HeadracePathSlower
        expr: >-
          histogram_quantile(0.99, rate(headrace_path_latency_seconds_bucket[5m]))
          > 3 * histogram_quantile(0.99, rate(headrace_path_latency_seconds_bucket[1h] offset 30m))
          and histogram_quantile(0.99, rate(headrace_path_latency_seconds_bucket[5m])) > 0.05
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'p99 from "{{ $labels.from }}" to "{{ $labels.to }}" has more than tripled, to {{ $value | humanizeDuration }}.'
          description: 'Run "headrace latency {{ $labels.dataflow }}" for the cause.'
      - alert: HeadraceNodeRestarting
        expr: increase(headrace_node_restarts_total[15m]) > 3
        labels: { severity: warning }
        annotations:
          summary: 'Node "{{ $labels.node }}" keeps restarting.'
          description: 'Run "headrace logs {{ $labels.dataflow }} {{ $labels.node }}".'
      - alert: HeadraceDataflowFailed
        expr: headrace_dataflow_state{state="failed"} == 1
        labels: { severity: critical }
        annotations:
          summary: 'Dataflow "{{ $labels.dataflow }}" has failed.'
          description: 'Run "headrace status {{ $labels.dataflow }}".'
      - alert: HeadraceMachineLost
        expr: headrace_machine_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: 'Machine "{{ $labels.machine }}" is lost.'
          description: 'Run "headrace doctor".'
