name: copula
_target_: vbpinf.variational.flows.copula.Copula
layers: 1
step_size: {fast: 0.015, paper: 0.001}
