# The settings of dvc.yaml. Each key under a stage is a flag of that stage's command:
# `probewise fit --help` lists them. A switch is true or false, and a flag that may be
# repeated takes a list.
data: datasets/demo.csv

ingest:
  probe-cost: 2
  maximize: false

fit:
  give-up-cost: 180
  test-share: 0.25
  seed: 0

learn:
  learner: auto
  interruptible: false
  k: 1
  epsilon: 0.1
  delta: 0.05

train:
  stopping: auto

report:
  experiment: probewise
  no-tracking: false
