name: sbn  # The subsplit Bayesian network of Zhang and Matsen (2018)
_target_: null
