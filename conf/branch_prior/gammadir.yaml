name: gammadir
shape: 1.0  # The tree length is Gamma(shape, rate)
rate: 0.1
concentration: 1.0  # of the Dirichlet that divides it among the edges
