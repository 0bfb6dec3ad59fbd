"""Signs that an alignment is broken, or that the model or the prior does not suit it."""
