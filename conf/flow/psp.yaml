name: psp
_target_: null
layers: 0
step_size: {fast: 0.015, paper: 0.001}
