# A job for each combination. It checks them all first, skips those that have finished, and outlives a failure.
_target_: hydra_plugins.vbpinf_sweepers.Grid
params: {}
