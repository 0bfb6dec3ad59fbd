alignment: builtin:ds1
