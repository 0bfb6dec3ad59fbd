defaults: [planar, _self_]
layers: 32
