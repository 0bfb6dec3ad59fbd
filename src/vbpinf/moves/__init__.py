"""Exact MCMC sweeps over topology, lengths and parameters, at any temperature."""
