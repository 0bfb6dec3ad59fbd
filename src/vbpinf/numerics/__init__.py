"""What every compiled kernel shares: the JIT settings, random streams, vector lanes and threads."""
