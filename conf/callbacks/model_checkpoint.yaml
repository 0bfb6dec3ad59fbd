# Lightning's own checkpoints. A run continues from checkpoint.ckpt, with or without them.
model_checkpoint:
  _target_: lightning.pytorch.callbacks.ModelCheckpoint
  monitor: bound_10
  mode: max
