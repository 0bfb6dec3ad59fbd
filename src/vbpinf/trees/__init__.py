"""Batches of unrooted topologies as flat integer arrays; splits; consensus."""
