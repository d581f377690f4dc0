# A service's keys at their most eager: many pools for contexts, and a background thread that gives memory back at once.
version: 1
contexts: 24
context_pools:
  - {size: 4360, count: 4}
release_after: 100ms
background_thread: true
grow_by: 50
