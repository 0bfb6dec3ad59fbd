early_stopping:
  _target_: lightning.pytorch.callbacks.EarlyStopping
  monitor: bound_10
  mode: max
  patience: 15  # epochs, of about 50 in a run; more than the annealing takes
