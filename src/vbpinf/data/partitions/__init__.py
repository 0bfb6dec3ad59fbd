"""The ways to divide an alignment: NEXUS sets, RAxML-style files and codon positions."""
