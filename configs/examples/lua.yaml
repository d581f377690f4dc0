# heapfit config for lua5.4, tuned on 8,099,787 allocations. Goal: balanced.
size_classes: [16, 32, 48, 64, 80, 96, 112, 128, 144, 160, 192, 256, 384, 512, 768, 1024, 1632,
  2048, 3072, 4096, 6144, 8192, 12288, 16384, 24576, 32768]
huge_pages_after: 512KiB
map_batch: 8MiB
retain: 73MiB
pools:
  - size: 64
    slab_size: 256KiB
    keep_empty: 35
    share: 30
    why: "30% of allocations, 29% of the heap at its peak, freed in waves of 8.8 MiB"
  - size: 32
    slab_size: 64KiB
    keep_empty: 35
    share: 24
    why: "lua5.4+0x1230d, holds about 2.2 MiB, half freed within 151 ms"
    sites:
      - {module: lua5.4, build_id: "1061f95d5cf92429", offset: 0x1230d}
  - size: 32
    slab_size: 256KiB
    keep_empty: 13
    share: 18
    why: "lua5.4+0x12150, holds about 8.6 MiB, half freed within 218 ms"
    sites:
      - {module: lua5.4, build_id: "1061f95d5cf92429", offset: 0x12150}
  - size: 16
    slab_size: 64KiB
    share: 13
    why: "13% of allocations"
  - size: 48
    slab_size: 64KiB
    keep_empty: 24
    share: 10
    why: "10% of allocations, 2% of the heap at its peak, freed in waves of 1.5 MiB"
  - size: 96
    slab_size: 128KiB
    keep_empty: 11
    share: 1
    why: "1% of allocations, 8% of the heap at its peak, freed in waves of 1.5 MiB"
  - size: 112
    slab_size: 128KiB
    keep_empty: 13
    share: 1
    why: "1% of allocations, 9% of the heap at its peak, freed in waves of 1.7 MiB"
  - size: 128
    slab_size: 128KiB
    keep_empty: 15
    share: 1
    why: "1% of allocations, 11% of the heap at its peak, freed in waves of 1.9 MiB"
  - size: 144
    slab_size: 128KiB
    keep_empty: 17
    share: 1
    why: "1% of allocations, 12% of the heap at its peak, freed in waves of 2.2 MiB"
  - size: 80
    slab_size: 64KiB
    keep_empty: 7
    share: 0
    why: "0% of allocations, 3% of the heap at its peak, freed in waves of 459 KiB"
version: 1
