name: mk
