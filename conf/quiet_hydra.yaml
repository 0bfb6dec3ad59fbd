# A run keeps its own folder and record, so Hydra makes no folder, file or log of its own.
hydra:
  output_subdir: null
  sweep: {dir: ., subdir: .}
  job: {name: vbpinf, chdir: false}
  hydra_logging: {root: null}
  job_logging: {root: null}
