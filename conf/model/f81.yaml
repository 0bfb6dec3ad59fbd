name: f81
