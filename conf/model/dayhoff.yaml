name: dayhoff
