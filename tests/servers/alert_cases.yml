rule_files: [../../config/alerts.yml]
tests:
  - name: a healthy daemon
    interval: 1m
    input_series:
      - {series: 'up{job="streamer"}', values: 1+0x20}
      - {series: 'streamer_source_up{stream="a"}', values: 1+0x20}
      - {series: 'streamer_frames_captured_total{stream="a"}', values: 0+1000x20}
      - {series: 'streamer_frames_published_total{stream="a"}', values: 0+990x20}
      - {series: 'streamer_frames_dropped_total{stream="a", reason="overload"}', values: 0+10x20}
      - {series: 'streamer_frame_latency_seconds_bucket{stream="a", le="0.1"}', values: 0+990x20}
      - {series: 'streamer_frame_latency_seconds_bucket{stream="a", le="+Inf"}', values: 0+990x20}
      - {series: 'streamer_camera_fault{stream="a", fault="frozen"}', values: 0+0x20}
      - {series: 'streamer_output_up{stream="a", output="h264"}', values: 1+0x20}
      - {series: 'streamer_output_disk_full{stream="a", output="h264"}', values: 0+0x20}
      - {series: 'streamer_process_restarts_total{role="worker"}', values: 0+0x10 1+0x10}
      - {series: 'streamer_gaps_total{stream="a", reason="restart"}', values: 1+0x20}
      - {series: 'streamer_cluster_streams{state="waiting"}', values: 0+0x20}
      - {series: 'streamer_cluster_streams{state="running"}', values: 3+0x20}
    alert_rule_test:
      - {eval_time: 20m, alertname: StreamerDown}
      - {eval_time: 20m, alertname: StreamerTargetGone}
      - {eval_time: 20m, alertname: StreamerStreamsNotRunning}
      - {eval_time: 20m, alertname: StreamerInspectionGap}
      - {eval_time: 20m, alertname: StreamerNoSignal}
      - {eval_time: 20m, alertname: StreamerStalled}
      - {eval_time: 20m, alertname: StreamerCameraFault}
      - {eval_time: 20m, alertname: StreamerDroppingFrames}
      - {eval_time: 20m, alertname: StreamerSlow}
      - {eval_time: 20m, alertname: StreamerOutputFailing}
      - {eval_time: 20m, alertname: StreamerDiskFull}
      - {eval_time: 20m, alertname: StreamerRestarting}
  - name: every fault at once
    interval: 1m
    input_series:
      - {series: 'up{job="streamer"}', values: 0+0x20}
      - {series: 'streamer_source_up{stream="a"}', values: 0+0x20}
      - {series: 'streamer_source_up{stream="b"}', values: 1+0x20}
      - {series: 'streamer_frames_published_total{stream="b"}', values: 5+0x20}
      - {series: 'streamer_frames_captured_total{stream="c"}', values: 0+1000x20}
      - {series: 'streamer_frames_dropped_total{stream="c", reason="overload"}', values: 0+100x20}
      - {series: 'streamer_frame_latency_seconds_bucket{stream="c", le="1.0"}', values: 0+10x20}
      - {series: 'streamer_frame_latency_seconds_bucket{stream="c", le="+Inf"}', values: 0+900x20}
      - {series: 'streamer_camera_fault{stream="c", fault="frozen"}', values: 1+0x20}
      - {series: 'streamer_output_up{stream="c", output="h264"}', values: 0+0x20}
      - {series: 'streamer_process_restarts_total{role="worker"}', values: 0+1x20}
    alert_rule_test:
      - eval_time: 20m
        alertname: StreamerDown
        exp_alerts: [{exp_labels: {severity: critical, job: streamer}, exp_annotations: {summary: " does not answer"}}]
      - eval_time: 20m
        alertname: StreamerNoSignal
        exp_alerts: [{exp_labels: {severity: critical, stream: a}, exp_annotations: {summary: "a has no signal"}}]
      - eval_time: 20m
        alertname: StreamerStalled
        exp_alerts: [{exp_labels: {severity: critical, stream: b}, exp_annotations: {summary: "b publishes nothing"}}]
      - eval_time: 1m
        alertname: StreamerCameraFault
        exp_alerts: [{exp_labels: {severity: warning, stream: c, fault: frozen}, exp_annotations: {summary: "c seems frozen"}}]
      - eval_time: 20m
        alertname: StreamerDroppingFrames
        exp_alerts: [{exp_labels: {severity: warning, stream: c}, exp_annotations: {summary: "c drops over 5% of its frames"}}]
      - eval_time: 20m
        alertname: StreamerSlow
        exp_alerts: [{exp_labels: {severity: warning, stream: c}, exp_annotations: {summary: "c is over half a second late"}}]
      - eval_time: 20m
        alertname: StreamerOutputFailing
        exp_alerts: [{exp_labels: {severity: warning, stream: c, output: h264}, exp_annotations: {summary: "c cannot write to h264"}}]
      - eval_time: 20m
        alertname: StreamerRestarting
        exp_alerts: [{exp_labels: {severity: warning, role: worker}, exp_annotations: {summary: "a worker keeps being restarted"}}]
  - name: a disk fills, and room is made
    interval: 1m
    input_series:
      - {series: 'streamer_output_up{stream="a", output="a.mp4"}', values: 1+0x4 0+0x5 1+0x10}
      - {series: 'streamer_output_disk_full{stream="a", output="a.mp4"}', values: 0+0x4 1+0x5 0+0x10}
    alert_rule_test:
      - eval_time: 10m
        alertname: StreamerDiskFull
        exp_alerts:
          - exp_labels: {severity: critical, stream: a, output: a.mp4}
            exp_annotations: {summary: "a has stopped writing a.mp4: the disk is full"}
      - {eval_time: 10m, alertname: StreamerOutputFailing}
      - {eval_time: 20m, alertname: StreamerDiskFull}
  - name: gaps whose counter rises, is new, or begins again
    interval: 1m
    input_series:
      - {series: 'streamer_gaps_total{stream="rises", reason="restart"}', values: 0+0x17 1+0x2}
      - {series: 'streamer_gaps_total{stream="new", reason="restart"}', values: _x18 1+0x2}
      - {series: 'streamer_gaps_total{stream="again", reason="restart"}', values: 1+0x20}
      - {series: 'streamer_frames_captured_total{stream="again"}', values: 0+1000x17 0+1000x2}
    alert_rule_test:
      - eval_time: 20m
        alertname: StreamerInspectionGap
        exp_alerts:
          - exp_labels: {severity: critical, stream: rises, reason: restart}
            exp_annotations: {summary: "parts may have gone by rises unjudged: restart"}
          - exp_labels: {severity: critical, stream: new, reason: restart}
            exp_annotations: {summary: "parts may have gone by new unjudged: restart"}
          - exp_labels: {severity: critical, stream: again, reason: restart}
            exp_annotations: {summary: "parts may have gone by again unjudged: restart"}
  - name: a node dies, and there is no room for its streams
    interval: 1m
    input_series:
      - {series: 'up{job="streamer", instance="node"}', values: 1+0x10 stale}
      - {series: 'streamer_cluster_streams{state="waiting"}', values: 0+0x10 2+0x10}
    alert_rule_test:
      - eval_time: 20m
        alertname: StreamerTargetGone
        exp_alerts:
          - exp_labels: {severity: warning, job: streamer, instance: node}
            exp_annotations: {summary: "node has left the targets"}
      - eval_time: 20m
        alertname: StreamerStreamsNotRunning
        exp_alerts: [{exp_labels: {severity: critical}, exp_annotations: {summary: "2 of the cluster's streams do not run"}}]
