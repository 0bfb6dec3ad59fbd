# The grid of the paper's Table 1. Its five methods are the files in sweeps/experiment/.
name: paper
program: vbpinf.train
command: ["${env}", "${interpreter}", "-m", "${program}", "--config-dir", "sweeps", "${args_no_hyphens}"]
method: grid
metric: {name: final/bound_10, goal: maximize}
parameters:
  data:
    values: [ds1, ds2, ds3, ds4, ds5, ds6, ds7, ds8]
  experiment:
    values: [paper_psp, paper_planar16, paper_planar32, paper_realnvp5, paper_realnvp10]
  fit_only: {value: "true"}
