"""p(Y, tree, lengths, parameters): substitution models, priors, pruning, simulation."""
