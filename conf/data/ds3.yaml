alignment: builtin:ds3
