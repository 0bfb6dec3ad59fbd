"""A run from start to end, and what is done with a finished one."""
