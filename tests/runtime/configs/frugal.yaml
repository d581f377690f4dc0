# Valid, with everything at or near its least: nothing is kept, and slabs hold as little as one block.
version: 1
size_classes: [16, 4368, 32752]
layout: list
slab_size: 4KiB
pools:
  - {size: 80, layout: bitmap, slab_size: 4KiB, colour: true}
  - {size: 7008, slab_size: 7008}
  - {size: 32768, slab_size: 32KiB, colour: true}
placement: worst_fit
huge_pages: off
map_batch: 64KiB
map_threshold: 64KiB
retain: 0
release_after: 100ms
adapt: false
