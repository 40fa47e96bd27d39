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
    cmd: probewise report out ${report}
    deps:
      - out/fit
      - out/policy.json
    outs:
      - out/report.html
    metrics:
      - out/metrics.json:
          cache: false
