"""A run from start to end: its settings, stages, folder and checkpoint."""
