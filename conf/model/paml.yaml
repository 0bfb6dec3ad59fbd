name: paml
