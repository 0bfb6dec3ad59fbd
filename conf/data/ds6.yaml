alignment: builtin:ds6
