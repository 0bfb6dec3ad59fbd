name: hky
exchange_prior: [1.0, 1.0]  # Beta, on kappa / (1 + kappa)
frequency_prior: [1.0, 1.0, 1.0, 1.0]  # Dirichlet, on A, C, G, T
