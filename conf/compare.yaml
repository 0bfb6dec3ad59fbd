defaults:
  - vbpinf_compare
  - quiet_hydra
  - _self_
