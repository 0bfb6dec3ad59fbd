# How the depth of RealNVP and the kind of annealing affect the bounds on DS1.
name: layers_by_annealing
program: vbpinf.train
command: ["${env}", "${interpreter}", "-m", "${program}", "${args_no_hyphens}"]
method: grid
metric: {name: final/bound_10, goal: maximize}
parameters:
  data: {value: ds1}
  flow: {value: realnvp}
  fit_only: {value: "true"}
  layers:
    values: [2, 5, 10, 20]
  anneal:
    values: [linear, geometric, none]
