name: tn93
