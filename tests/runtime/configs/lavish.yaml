# Valid, with everything at or near its most: large slabs and batches, and every free byte kept.
version: 1
size_classes: [16, 4368]
slab_size: 2MiB
pools:
  - {size: 16, keep_empty: 1048576}
  - {size: 256, keep_empty: 1048576, layout: list, colour: true}
  - {size: 4368, keep_empty: 1048576, colour: true}
placement: next_fit
huge_pages: all
huge_pages_after: 0
map_batch: 1GiB
map_threshold: 1GiB
prefault: 2MiB
retain: 64GiB
release_on_growth: false
