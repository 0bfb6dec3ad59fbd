"""Felsenstein pruning in float32 lanes, with hand-written gradients. `pruning.py` is the twin."""
