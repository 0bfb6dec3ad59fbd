# A run keeps its own folder and record, so Hydra makes no folder, file or log of its own.
# A folder of "." leaves the choice to out=.
defaults:
  - _self_
  - override /hydra/sweeper: grid

hydra:
  output_subdir: null
  run: {dir: .}
  sweep: {dir: outputs, subdir: .}
  job: {name: vbpinf, chdir: false}
  hydra_logging: {root: null}
  job_logging: {root: null}
