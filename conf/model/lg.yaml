name: lg
