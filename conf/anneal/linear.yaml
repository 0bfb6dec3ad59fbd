name: linear
start: null  # the schedule's: 0.5 for fast, which begins at the search's lengths, and 0.001 for paper
fraction: 0.25
