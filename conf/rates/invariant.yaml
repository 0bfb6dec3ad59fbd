name: invariant
pinvar_prior: [1.0, 1.0]  # Beta
