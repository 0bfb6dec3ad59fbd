name: linear
start: 0.001
fraction: 0.25
