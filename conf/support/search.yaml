defaults:
  - /vbpinf_search@_here_
  - _self_

effort: 1.0  # scales the restarts and sweeps of the search
