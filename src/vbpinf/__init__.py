"""Bayesian phylogenetics by variational inference with normalizing flows."""
