"""Tables about taxa, as people write them: any delimiter, maybe a header, and names spelt loosely."""
