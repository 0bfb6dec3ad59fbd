name: jtt
