# heapfit config for z3, tuned on 41,359 allocations. Goal: balanced.
why: "z3+0x1b3cfa grew blocks in 5,190 small steps, so such blocks get room."
size_classes: [16, 32, 48, 64, 80, 112, 144, 160, 208, 240, 272, 304, 336, 352, 400, 544, 672, 832,
  1056, 1328, 1504, 2000, 2576, 3376, 4288, 5696, 8208, 10256, 12800, 14400, 21600, 32384]
huge_pages_after: 512KiB
map_batch: 32MiB
retain: 310MiB
pools:
  - size: 32
    slab_size: 64KiB
    share: 25
    why: "25% of allocations"
  - size: 48
    slab_size: 64KiB
    share: 24
    why: "24% of allocations"
  - size: 8208
    slab_size: 148KiB
    share: 13
    why: "13% of allocations, 14% of the heap at its peak"
  - size: 144
    slab_size: 64KiB
    share: 8
    why: "8% of allocations"
  - size: 112
    slab_size: 64KiB
    share: 6
    why: "6% of allocations"
  - size: 64
    slab_size: 64KiB
    share: 4
    why: "4% of allocations"
  - size: 272
    slab_size: 68KiB
    share: 3
    why: "3% of allocations"
  - size: 336
    slab_size: 64KiB
    share: 3
    why: "3% of allocations"
  - size: 80
    slab_size: 64KiB
    share: 2
    why: "2% of allocations"
  - size: 160
    slab_size: 64KiB
    share: 2
    why: "2% of allocations"
  - size: 240
    slab_size: 64KiB
    share: 2
    why: "2% of allocations"
  - size: 304
    slab_size: 68KiB
    share: 2
    why: "2% of allocations"
  - size: 352
    slab_size: 64KiB
    share: 2
    why: "2% of allocations"
context_pools:
  - size: 8208
    count: 32
    why: "19 contexts hold about 35 MiB, most from z3+0x1b3c32"
grow_by: 50
version: 1
