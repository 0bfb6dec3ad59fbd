# Plain keys and their defaults are typed in src/vbpinf/settings/schema.py.
defaults:
  - vbpinf_train
  - quiet_hydra
  - data: example
  - flow: copula
  - schedule: fast
  - anneal: linear
  - estimator: null
  - topology: clades
  - support: search
  - model: jc69
  - rates: equal
  - branch_prior: exponential
  - trainer: default
  - callbacks: none
  - logger: none
  - _self_
  - experiment: null
