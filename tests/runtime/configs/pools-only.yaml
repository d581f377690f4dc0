# Valid: only these sizes are heapfit's, and the rest go to the next allocator.
version: 1
fallback: system
pools:
  - {size: 32}
  - {size: 80, layout: list}
  - {size: 256, keep_empty: 8}
  - {size: 4368}
