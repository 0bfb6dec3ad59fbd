"""The sizes past which input is refused. Each is far above what can be analysed."""

MIN_TAXA = 3
MAX_TAXA = 10_000
MAX_SITES = 10_000_000
MAX_BYTES = 2**30  # of one file, once decompressed
MAX_TREE_NESTING = 2 * MAX_TAXA
MAX_COMMENT_NESTING = 32
