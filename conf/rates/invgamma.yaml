name: invgamma
categories: 4
alpha_prior: [1.0, 1.0]  # Gamma(shape, rate)
pinvar_prior: [1.0, 1.0]  # Beta
