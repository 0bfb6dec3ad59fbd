"""Q: the subsplit Bayesian network, per-edge tables, the PSP base and the flows."""
