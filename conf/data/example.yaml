alignment: builtin:example
