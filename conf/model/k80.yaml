name: k80
