name: realnvp
_target_: vbpinf.variational.flows.realnvp.RealNVP
layers: 10
step_size: {fast: 0.002, paper: 0.0001}
options: {hidden: 100}
