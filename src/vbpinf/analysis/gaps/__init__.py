"""The inference gap of single topologies, split as in Cremer, Li and Duvenaud (2018)."""
