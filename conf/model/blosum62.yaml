name: blosum62
