name: fast
steps: null  # twice the square of the taxa, from 300 to 2,500; fewer for a looser sampling.split_error
estimator: rws
topology_step_size: 0.03
length_step_size: 0.015
decay: 0.02  # the step sizes end at this share
decay_shape: exponential  # after a first quarter at full size
optimizer: rms
path_gradient: true  # for the lengths, where the flow allows it
elbo_share: 0.5  # of each draw's weight in that gradient, so that poor draws are mended and not just ignored
published_form: false  # of the base and the flows; these start at the search's lengths
anneal_start: 0.5  # a hotter start would undo those lengths
