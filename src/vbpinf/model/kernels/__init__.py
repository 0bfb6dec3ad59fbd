"""Felsenstein pruning in float32 lanes, with hand-written gradients. Its twin is `definition.py`."""
