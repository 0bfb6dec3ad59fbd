"""The clade network: the default family of Q(tree)."""
