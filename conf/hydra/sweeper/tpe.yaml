# An adaptive search with Optuna's tree-structured Parzen estimator, for the largest `optimized_metric`.
_target_: hydra_plugins.vbpinf_sweepers.Tpe
params: {}
n_trials: 40
n_startup_trials: 10  # drawn at random, before the search adapts
n_jobs: 1  # trials proposed and launched at once
seed: 0
