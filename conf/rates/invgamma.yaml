name: invgamma
