alignment: builtin:ds7
