defaults:
  - /vbpinf_trees@_here_
  - _self_

files: null  # a path, a glob or a list of them
