name: geometric
start: 0.01
fraction: 0.25
