# Alerts on ringnode's /metrics. Name this file under rule_files in prometheus.yml.
groups:
  - name: ringnode
    rules:
      - alert: RingnodeDown
        expr: up == 0 and on (job, instance) last_over_time(ringnode_build_info[1d])
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: RingnodeNameNodeSilent
        expr: ringnode_namenode_heartbeat_age_seconds > 60
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.namenode }} has not answered {{ $labels.instance }} for {{ $value | humanizeDuration }}"
          description: By default a NameNode declares a node dead after ten and a half minutes.

      - alert: RingnodeLoopStalled
        expr: ringnode_loop_turn_seconds > 30
        labels: {severity: critical}
        annotations:
          summary: "Loop {{ $labels.loop }} of {{ $labels.instance }} has stood still for {{ $value | humanizeDuration }}"
          description: A loop that is named after a directory waits for that disk. The log has the cause.

      - alert: RingnodeVolumeFailed
        expr: ringnode_volume_up == 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.volume }} has failed on {{ $labels.instance }}"

      - alert: RingnodeVolumeErrors
        expr: increase(ringnode_volume_io_duration_seconds_count{io="failed"}[15m]) > 10
        labels: {severity: warning}
        annotations:
          summary: "File operations fail in {{ $labels.volume }} on {{ $labels.instance }}"

      - alert: RingnodeVolumeSlow
        expr: >-
          histogram_quantile(0.9, sum by (job, instance, volume, le)
            (rate(ringnode_volume_io_duration_seconds_bucket{io=~"read|write|transfer"}[10m]))) > 1
          or ringnode_volume_slow == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.volume }} is slow on {{ $labels.instance }}"

      - alert: RingnodeNearlyFull
        expr: >-
          sum by (job, instance) (ringnode_volume_remaining_bytes)
          / sum by (job, instance) (ringnode_volume_capacity_bytes) < 0.05
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has {{ $value | humanizePercentage }} of its space left"

      - alert: RingnodeCorruptReplicas
        expr: increase(ringnode_replicas_total{event="failed_verification"}[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Replicas have failed verification on {{ $labels.instance }}"

      - alert: RingnodeRequestsFailing
        expr: >-
          sum by (job, instance) (rate(ringnode_op_failures_total{op=~"read_block|write_block"}[5m]))
          / sum by (job, instance) (rate(ringnode_op_duration_seconds_count{op=~"read_block|write_block"}[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of reads and writes fail on {{ $labels.instance }}"

      - alert: RingnodePaused
        expr: increase(ringnode_pauses_total{of="process", level="warn"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The process on {{ $labels.instance }} stood still past jvm.pause.warn-threshold.ms"

      - alert: RingnodeConnectionsNearLimit
        expr: ringnode_connections / ringnode_connections_limit > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is close to dfs.datanode.max.transfer.threads"

      - alert: RingnodeDescriptorsNearLimit
        expr: process_open_fds / process_max_fds > 0.9 and on (job, instance) ringnode_build_info
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is close to its limit on open files"
