"""Candidate trees, and the index of splits, PSPs and parent-child pairs built from them."""
