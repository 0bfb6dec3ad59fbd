name: gtr
