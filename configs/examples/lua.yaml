# heapfit config for lua5.4, tuned on 8,128,529 allocations. Goal: balanced.
size_classes: [16, 32, 48, 64, 80, 96, 112, 128, 144, 160, 192, 256, 384, 512, 768, 1024, 1632,
  2048, 3072, 4096, 6144, 8192, 12288, 16384, 24576, 32768]
huge_pages_after: 512KiB
map_batch: 8MiB
retain: 71MiB
pools:
  - size: 64
    slab_size: 256KiB
    keep_empty: 33
    share: 30
    why: "30% of allocations, 29% of the heap at its peak, freed in waves of 8.4 MiB"
  - size: 32
    slab_size: 64KiB
    keep_empty: 38
    share: 24
    why: "lua5.4+0x1230d, holds about 1.7 MiB, half freed within 63 ms"
    sites:
      - {module: lua5.4, build_id: "1061f95d5cf92429", offset: 0x1230d}
  - size: 32
    slab_size: 256KiB
    keep_empty: 13
    share: 18
    why: "lua5.4+0x12150, holds about 8.2 MiB, half freed within 92 ms"
    sites:
      - {module: lua5.4, build_id: "1061f95d5cf92429", offset: 0x12150}
  - size: 16
    slab_size: 64KiB
    share: 13
    why: "13% of allocations"
  - size: 48
    slab_size: 64KiB
    keep_empty: 26
    share: 11
    why: "11% of allocations, 2% of the heap at its peak, freed in waves of 1.6 MiB"
  - size: 96
    slab_size: 128KiB
    keep_empty: 12
    share: 1
    why: "1% of allocations, 8% of the heap at its peak, freed in waves of 1.6 MiB"
  - size: 112
    slab_size: 128KiB
    keep_empty: 14
    share: 1
    why: "1% of allocations, 10% of the heap at its peak, freed in waves of 1.9 MiB"
  - size: 128
    slab_size: 128KiB
    keep_empty: 16
    share: 1
    why: "1% of allocations, 11% of the heap at its peak, freed in waves of 2.1 MiB"
  - size: 144
    slab_size: 128KiB
    keep_empty: 19
    share: 1
    why: "1% of allocations, 12% of the heap at its peak, freed in waves of 2.4 MiB"
  - size: 80
    slab_size: 64KiB
    keep_empty: 7
    share: 0
    why: "0% of allocations, 3% of the heap at its peak, freed in waves of 508 KiB"
version: 1
