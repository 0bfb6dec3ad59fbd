"""Alignments and tree files in and out; the benchmark download."""
