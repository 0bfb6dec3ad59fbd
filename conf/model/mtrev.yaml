name: mtrev
