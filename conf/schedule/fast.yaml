name: fast
steps: null  # 50 a taxon, from 1,500 to 4,000
estimator: rws
topology_step_size: 0.03
length_step_size: 0.015
decay: 0.02  # the step sizes end at this share
