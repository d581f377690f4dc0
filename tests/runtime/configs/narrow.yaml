# Valid: 8-byte steps, buddy placement, uneven slabs, and sites in a module that is never loaded.
version: 1
alignment: 8
size_classes: [24, 40, 72, 104, 1000, 4360]
slab_size: 20KiB
pools:
  - {size: 24, layout: list, keep_empty: 3, colour: true}
  - {size: 256, sites: [{module: libabsent.so.1, build_id: 5f3a09c1, offset: 0x6c1d4}]}
growth:
  - {percent: 100, sites: [{module: libabsent.so.1, offset: 0x1000}]}
placement: buddy
