alignment: builtin:ds8
