"""A NEXUS file's `mrbayes` block, read as MrBayes 3.2 reads it."""
