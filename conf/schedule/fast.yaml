name: fast
steps: null  # 300 a taxon, from 2,000 to 10,000
estimator: rws
topology_step_size: 0.03
length_step_size: 0.015
decay: 0.02  # the step sizes end at this share
