name: clades  # The clade network: every topology is possible, and distant parts depend on each other
_target_: null
