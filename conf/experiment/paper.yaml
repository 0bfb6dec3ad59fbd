# @package _global_
# Zhang (2020): 400,000 Adam steps with VIMCO, on a support from ten UFBoot runs, with no refinement.
defaults:
  - override /schedule: paper
  - override /anneal: linear
  - override /topology: sbn
  - override /support: ufboot

refine: "false"
