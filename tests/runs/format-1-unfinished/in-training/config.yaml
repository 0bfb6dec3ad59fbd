alignment: null
data: null
out: format-1-unfinished/in-training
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
  name: copula
  _target_: vbpinf.variational.flows.copula.Copula
  layers: 1
  step_size:
    fast: 0.015
    paper: 0.001
  copula: false
  options: {}
layers: 1
schedule:
  name: fast
  steps: null
  estimator: rws
  topology_step_size: 0.03
  length_step_size: 0.015
  decay: 0.02
anneal:
  name: linear
  start: 0.001
  fraction: 0.25
steps: null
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
  trees: 2000
threads: 1
device: cpu
backend: numba
tracker: none
