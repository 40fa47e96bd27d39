stages:
  ingest:
    cmd: probewise ingest "${data}" --out out/scenarios.parquet ${ingest}
    deps:
      - ${data}
    outs:
      - out/scenarios.parquet
  fit:
    cmd: probewise fit out/scenarios.parquet --out out ${fit}
    deps:
      - out/scenarios.parquet
    outs:
      - out/fit
  learn:
    cmd: probewise learn out ${learn}
    deps:
      - out/fit
    outs:
      - out/orders.json
  train:
    cmd: probewise train out ${train}
    deps:
      - out/fit
      - out/orders.json
    outs:
      - out/policy.json
  report:
    cmd: probewise report out --dvc ${report}
    deps:
      - out/fit
      - out/policy.json
    outs:
      - out/report.html
      - out/metrics.json
      - out/plots:
          cache: false
    metrics:
      - out/summary.json:
          cache: false
plots:
  - out/plots/baselines.csv:
      template: bar_horizontal_sorted
      x: mean
      y: policy
      title: Held-out mean, beside the baselines
  - out/plots/quantiles.csv:
      x: quantile
      y: total
      title: The total of one search
  - out/plots/learning_curve.csv:
      x: scenarios
      y: mean
      title: Held-out mean, by scenarios learned from
