# Arguments of lightning.Trainer; any other may be added. Its step is a batch of `steps_per_batch` of ours.
max_epochs: -1  # The schedule ends the training
log_every_n_steps: 1
enable_progress_bar: false
enable_model_summary: false
