name: wag
