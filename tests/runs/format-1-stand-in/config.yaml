alignment: null
data: null
out: format-1-stand-in
model:
  name: jc69
rates:
  name: equal
branch_prior:
  name: exponential
  rate: 10.0
outgroup: []
seed: 0
experiment: null
flow:
  name: psp
  _target_: null
  layers: 0
  step_size:
    fast: 0.015
    paper: 0.001
  copula: false
  options: {}
layers: 0
schedule:
  name: fast
  steps: 5
  estimator: rws
  topology_step_size: 0.03
  length_step_size: 0.015
  decay: 0.02
anneal:
  name: linear
  start: 0.001
  fraction: 0.25
steps: 5
particles: 10
estimator: rws
support:
  name: search
  effort: 1.0
reference: null
refine: auto
sampling:
  draws: 2000
  max_draws: null
  max_sweeps: null
  split_error: 0.01
  evidence_error: 0.25
  trees: 20
threads: 1
device: cpu
backend: numba
tracker: none
