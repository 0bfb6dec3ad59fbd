name: exponential
rate: 10.0
