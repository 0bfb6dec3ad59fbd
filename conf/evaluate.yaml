defaults:
  - vbpinf_evaluate
  - quiet_hydra
  - _self_
