# A Bayesian search over the fast schedule's step sizes on DS1.
name: step_sizes
program: vbpinf.train
command: ["${env}", "${interpreter}", "-m", "${program}", "${args_no_hyphens}"]
method: bayes
# Too large a step shows in the ELBO long before it shows in the 10-sample bound.
metric: {name: final/elbo, goal: maximize}
run_cap: 40
parameters:
  data: {value: ds1}
  fit_only: {value: "true"}
  schedule.topology_step_size: {distribution: log_uniform_values, min: 0.003, max: 0.1}
  schedule.length_step_size: {distribution: log_uniform_values, min: 0.001, max: 0.05}
