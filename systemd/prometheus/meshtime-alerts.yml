# Sample alerts for a fleet that runs `meshtimectl metrics --listen`. Name this file under
# `rule_files` in prometheus.yml, and fit the limits to what your application needs.
groups:
  - name: meshtime
    rules:
      - alert: MeshtimeDown
        expr: meshtime_up == 0 or up{job="meshtime"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "meshtimed or its exporter does not answer on {{ $labels.instance }}"

      - alert: MeshtimeNotSynchronized
        expr: meshtime_state{state="synchronized"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} agrees with no neighbor; `meshtimectl status` says why"

      - alert: MeshtimeErrorBoundHigh
        expr: meshtime_error_bound_seconds > 0.005
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} may be off by {{ $value | humanizeDuration }}"

      # The parts of a network that has split keep their timeline, and each stays `synchronized`. They
      # show in their epochs, and in members that run while others miss them.
      - alert: MeshtimeNetworkSplit
        expr: >
          count by (network) (count by (network, timeline) (meshtime_timeline_info)) > 1
          or count by (network) (count by (network, epoch) (meshtime_epoch_info)) > 1
          or count by (network) (meshtime_missing_member_info and on (network, node) meshtime_info)
          or count by (network) (meshtime_member_shares_epoch == 0)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Network {{ $labels.network }} has split; `meshtimectl fleet` shows how"

      # This also shows a split when Prometheus reaches only one of the parts.
      - alert: MeshtimeMemberMissing
        expr: count by (network, node, name) (meshtime_missing_member_info)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Member {{ $labels.name }} of network {{ $labels.network }} is missing"

      - alert: MeshtimeKeepsStepping
        expr: increase(meshtime_steps_total[30m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "The clock of {{ $labels.instance }} steps again and again"

      - alert: MeshtimeStepRefused
        expr: meshtime_refused_step_age_seconds < 300
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} hears a timeline that is further ahead than `max_step`"

      - alert: MeshtimeLinkDown
        expr: meshtime_link_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} of {{ $labels.instance }} is down"

      - alert: MeshtimeWrongKey
        expr: rate(meshtime_link_dropped_frames_total{cause="wrong_key"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} hears a member of its network that has another key"

      - alert: MeshtimeAnchorLost
        expr: meshtime_utc_trust{trust="holdover"} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "No anchor's UTC reaches {{ $labels.instance }} any more"

      - alert: MeshtimeAnchorUnsynchronized
        expr: meshtime_anchor_role{role="unsynchronized"} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The system clock of anchor {{ $labels.instance }} is not synchronized"

      - alert: MeshtimeAnchorsDisagree
        expr: abs(meshtime_utc_disagreement_seconds) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Anchors differ by {{ $value | humanizeDuration }}; `meshtimectl status` names them"

      - alert: MeshtimeCorrectionWaits
        expr: meshtime_utc_correction_seconds <= -2
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The date is too far ahead to slew; `meshtimectl date --accept` lets it step back"

      - alert: MeshtimeSystemClockKeepsStepping
        expr: increase(meshtime_system_steps_total[30m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "The system clock of {{ $labels.instance }} keeps stepping; `meshtimectl status` tells why"

      - alert: MeshtimeChronyNotFed
        expr: meshtime_chrony_feeding == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "chrony on {{ $labels.instance }} gets no samples"
