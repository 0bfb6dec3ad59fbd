defaults:
  - /vbpinf_ufboot@_here_
  - _self_

runs: 10
replicates: 10000  # bootstrap trees in each run of IQ-TREE
