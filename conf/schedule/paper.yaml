name: paper
steps: 400000
estimator: vimco
topology_step_size: 0.001
length_step_size: null  # the flow's own
decay: 0.75  # the step sizes' factor after each twentieth of the run
