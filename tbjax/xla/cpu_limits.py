"""The sizes beyond which XLA's CPU backend changes its ways."""

WIDEST_MERGED_BATCH = 16  # a wider one is better off in separate kernels, spread over the cores
LARGEST_MERGED_SUM = 4095  # terms; XLA hands a larger sum to a library
MOST_FUSED_RESULTS = 15  # XLA shares no operation among more results of one kernel
