name: gtr
exchange_prior: [1.0, 1.0, 1.0, 1.0, 1.0, 1.0]  # Dirichlet, on AC, AG, AT, CG, CT, GT
frequency_prior: [1.0, 1.0, 1.0, 1.0]  # Dirichlet, on A, C, G, T
