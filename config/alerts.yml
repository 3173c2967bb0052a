# Prometheus alert rules. They expect the scrape job to be named "streamer".
groups:
  - name: streamer
    rules:
      - alert: StreamerDown
        expr: up{job="streamer"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} does not answer"}
      - alert: StreamerTargetGone
        # A cluster's dead node is taken off the targets, so it is never down.
        expr: last_over_time(up{job="streamer"}[1h]) unless up{job="streamer"}
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} has left the targets"}
      - alert: StreamerStreamsNotRunning
        expr: sum without (state) (streamer_cluster_streams{state=~"waiting|starting|failed"}) > 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $value }} of the cluster's streams do not run"}
      - alert: StreamerNoSignal
        expr: streamer_source_up == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.stream }} has no signal"}
      - alert: StreamerStalled
        expr: rate(streamer_frames_published_total[5m]) == 0 and streamer_source_up == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.stream }} publishes nothing"}
      - alert: StreamerCameraFault
        expr: streamer_camera_fault == 1
        for: 30s
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.stream }} seems {{ $labels.fault }}"}
      - alert: StreamerDroppingFrames
        expr: >
          sum without (reason) (rate(streamer_frames_dropped_total[5m]))
          / rate(streamer_frames_captured_total[5m]) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.stream }} drops over 5% of its frames"}
      - alert: StreamerSlow
        expr: histogram_quantile(0.99, rate(streamer_frame_latency_seconds_bucket[5m])) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.stream }} is over half a second late"}
      - alert: StreamerOutputFailing
        expr: streamer_output_up == 0 unless streamer_output_disk_full == 1
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.stream }} cannot write to {{ $labels.output }}"}
      - alert: StreamerDiskFull
        # It holds while something else frees a little room, and that is used up again.
        expr: max_over_time(streamer_output_disk_full[5m]) == 1
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.stream }} has stopped writing {{ $labels.output }}: the disk is full"}
      - alert: StreamerRestarting
        expr: increase(streamer_process_restarts_total[15m]) > 3
        labels: {severity: warning}
        annotations: {summary: "a {{ $labels.role }} keeps being restarted"}
      - alert: StreamerInspectionGap
        # A counter may also be new, or have begun again and be back at its old value.
        expr: >
          increase(streamer_gaps_total[5m]) > 0
          or (streamer_gaps_total > 0 unless streamer_gaps_total offset 5m)
          or (streamer_gaps_total > 0 and ignoring (reason) resets(streamer_frames_captured_total[5m]) > 0)
        labels: {severity: critical}
        annotations: {summary: "parts may have gone by {{ $labels.stream }} unjudged: {{ $labels.reason }}"}
