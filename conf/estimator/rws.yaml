name: rws  # Reweighted wake-sleep, Bornschein and Bengio (2015)
