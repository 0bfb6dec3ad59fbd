name: cprev
