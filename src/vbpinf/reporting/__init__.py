"""A run's files, figures, HTML pages and W&B tracking."""
