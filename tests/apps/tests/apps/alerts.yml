# For `promtool test rules`: a healthy fleet is quiet, and a troubled one fires every sample alert.
rule_files: [../../../../systemd/prometheus/meshtime-alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'meshtime_up{instance="a"}', values: 1x20}
      - {series: 'meshtime_state{instance="a",state="synchronized"}', values: 0 0 1x18}
      - {series: 'meshtime_state{instance="a",state="alone"}', values: 0x20}
      - {series: 'meshtime_error_bound_seconds{instance="a"}', values: 0.00002x20}
      - {series: 'meshtime_timeline_info{instance="a",network="n",timeline="1"}', values: 1x20}
      - {series: 'meshtime_timeline_info{instance="b",network="n",timeline="1"}', values: 1x20}
      - {series: 'meshtime_timeline_info{instance="c",network="m",timeline="2"}', values: 1x20}
      - {series: 'meshtime_steps_total{instance="a"}', values: 0 1 2x18}
      - {series: 'meshtime_link_dropped_frames_total{cause="foreign"}', values: 0+900x20}
      - {series: 'meshtime_utc_disagreement_seconds{instance="a"}', values: 0x20}
    promql_expr_test:
      - {expr: 'ALERTS', eval_time: 20m, exp_samples: []}
  - interval: 1m
    input_series:
      - {series: 'meshtime_up{instance="b"}', values: 0x20}
      - {series: 'meshtime_state{instance="a",state="synchronized"}', values: 0x20}
      - {series: 'meshtime_error_bound_seconds{instance="a"}', values: 0.01x20}
      - {series: 'meshtime_timeline_info{instance="a",network="n",timeline="1"}', values: 1x20}
      - {series: 'meshtime_timeline_info{instance="c",network="n",timeline="2"}', values: 1x20}
      - {series: 'meshtime_steps_total{instance="a"}', values: 0+1x20}
      - {series: 'meshtime_refused_step_age_seconds{instance="a"}', values: 1x20}
      - {series: 'meshtime_link_up{instance="a",link="mon0"}', values: 0x20}
      - {series: 'meshtime_link_dropped_frames_total{cause="wrong_key"}', values: 0+60x20}
      - {series: 'meshtime_utc_trust{instance="a",trust="holdover"}', values: 1x20}
      - {series: 'meshtime_anchor_role{instance="a",role="unsynchronized"}', values: 1x20}
      - {series: 'meshtime_utc_disagreement_seconds{instance="a"}', values: -37x20}
      - {series: 'meshtime_chrony_feeding{instance="a"}', values: 0x20}
      - {series: 'meshtime_missing_member_info{instance="a",network="n",node="b"}', values: 1x20}
    promql_expr_test:
      - expr: 'count(count by (alertname) (ALERTS{alertstate="firing"}))'
        eval_time: 20m
        exp_samples: [{labels: '{}', value: 13}]
  # Splits on one timeline, each seen in one way. A member that is switched off is no split, and
  # neither is a new epoch that all take up.
  - interval: 1m
    input_series:
      - {series: 'meshtime_epoch_info{instance="a",network="epochs",epoch="1"}', values: 1x20}
      - {series: 'meshtime_epoch_info{instance="b",network="epochs",epoch="2"}', values: 1x20}
      - {series: 'meshtime_missing_member_info{instance="c",network="roster",node="d"}', values: 1x20}
      - {series: 'meshtime_info{instance="d",network="roster",node="d"}', values: 1x20}
      - {series: 'meshtime_member_shares_epoch{instance="e",network="census",node="f"}', values: 0x20}
      - {series: 'meshtime_missing_member_info{instance="g",network="off",node="h"}', values: 1x20}
      - {series: 'meshtime_epoch_info{instance="g",network="off",epoch="3"}', values: 1x17 stale}
      - {series: 'meshtime_epoch_info{instance="g",network="off",epoch="4"}', values: _x17 1x3}
    promql_expr_test:
      - expr: 'count by (network) (ALERTS{alertname="MeshtimeNetworkSplit",alertstate="firing"})'
        eval_time: 20m
        exp_samples:
          - {labels: '{network="epochs"}', value: 1}
          - {labels: '{network="roster"}', value: 1}
          - {labels: '{network="census"}', value: 1}
