defaults:
  - vbpinf_gaps
  - quiet_hydra
  - _self_
