name: paper
steps: 400000
estimator: vimco
topology_step_size: 0.001
length_step_size: null  # the flow's own
decay: 0.75  # the step sizes' factor after each twentieth of the run
decay_shape: staircase
optimizer: adam
path_gradient: false
elbo_share: 0.0
published_form: true
anneal_start: 0.001
