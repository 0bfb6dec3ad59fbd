name: none
start: 1.0
fraction: 0.0
