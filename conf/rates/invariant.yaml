name: invariant
