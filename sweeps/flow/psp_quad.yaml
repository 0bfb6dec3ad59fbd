defaults: [psp, _self_]
quadripartitions: true  # as the copula flow's base has
