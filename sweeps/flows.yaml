# Every family of branch lengths on one support and one budget. The variants are the files in sweeps/flow/.
name: flows
program: vbpinf.train
command: ["${env}", "${interpreter}", "-m", "${program}", "--config-dir", "sweeps", "${args_no_hyphens}"]
method: grid
metric: {name: final/bound_10, goal: maximize}
parameters:
  data:
    values: [ds1, ds2, ds3, ds4, ds5, ds6, ds7, ds8]
  flow:
    values: [psp, psp_quad, planar, planar32, realnvp5, realnvp, copula]
  topology: {value: sbn}
  fit_only: {value: "true"}
  steps: {value: 3000}
  sampling.draws: {value: 20000}
