alignment: builtin:ds5
