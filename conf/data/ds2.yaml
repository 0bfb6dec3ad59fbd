alignment: builtin:ds2
