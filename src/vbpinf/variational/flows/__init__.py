"""Permutation-equivariant flows over log branch lengths, one family a file."""
