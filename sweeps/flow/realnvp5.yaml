defaults: [realnvp, _self_]
layers: 5
