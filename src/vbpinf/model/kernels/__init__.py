"""Felsenstein pruning in float32 lanes, with hand-written gradients. `definition.py` defines it."""
