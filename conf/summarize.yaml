defaults:
  - vbpinf_summarize
  - quiet_hydra
  - _self_
