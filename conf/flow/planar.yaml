name: planar
_target_: vbpinf.variational.flows.planar.Planar
layers: 16
step_size: {fast: 0.003, paper: 0.0003}
