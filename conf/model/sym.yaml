name: sym
