name: ordered
