alignment: builtin:ds4
