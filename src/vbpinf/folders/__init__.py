"""A run's folder: its record, its inputs and its checkpoint."""
