"""Exact MCMC passes over topology, lengths and parameters, at any temperature."""
