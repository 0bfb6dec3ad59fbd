name: vimco  # Mnih and Rezende (2016)
