"""The inference: a search, a fit, and a sampler that turns the fit into a posterior and an evidence."""
