"""Bounds, importance sampling, diagnostics, stepping stone and gaps."""
