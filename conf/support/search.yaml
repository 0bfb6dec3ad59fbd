defaults:
  - /vbpinf_search@_here_
  - _self_

effort: 1.0  # scales the restarts of the search
