name: hky
