# heapfit config for cc1plus, tuned on 2,005,800 allocations. Goal: balanced.
size_classes: [16, 32, 48, 64, 80, 96, 112, 144, 160, 208, 256, 352, 416, 560, 576, 800, 1040,
  1360, 1680, 2048, 2576, 3264, 4096, 5040, 5792, 6960, 8192, 9360, 10528, 11600, 13104, 14720,
  16384, 18384, 20480, 23200, 25920, 28384, 32768]
layout: list
placement: first_fit
huge_pages: all
pools:
  - size: 16
    slab_size: 64KiB
    share: 18
    why: "18% of allocations"
  - size: 112
    slab_size: 64KiB
    share: 15
    why: "15% of allocations"
  - size: 48
    slab_size: 64KiB
    share: 13
    why: "13% of allocations"
  - size: 32
    slab_size: 64KiB
    keep_empty: 1
    share: 11
    why: "11% of allocations, freed in waves of 71 KiB"
  - size: 208
    slab_size: 64KiB
    keep_empty: 2
    share: 8
    why: "8% of allocations, freed in waves of 180 KiB"
  - size: 80
    slab_size: 64KiB
    share: 7
    why: "7% of allocations, 4% of the heap at its peak"
  - size: 64
    slab_size: 64KiB
    share: 6
    why: "6% of allocations, 15% of the heap at its peak"
  - size: 144
    slab_size: 64KiB
    keep_empty: 1
    share: 3
    why: "3% of allocations, freed in waves of 80 KiB"
  - size: 352
    slab_size: 64KiB
    keep_empty: 7
    share: 3
    why: "3% of allocations, freed in waves of 482 KiB"
  - size: 96
    slab_size: 64KiB
    share: 2
    why: "2% of allocations, 1% of the heap at its peak"
  - size: 256
    slab_size: 64KiB
    keep_empty: 2
    share: 2
    why: "2% of allocations, 1% of the heap at its peak, freed in waves of 143 KiB"
  - size: 4096
    slab_size: 64KiB
    keep_empty: 28
    colour: true
    share: 2
    why: "2% of allocations, 1% of the heap at its peak, freed in waves of 1.8 MiB"
  - size: 2048
    slab_size: 64KiB
    keep_empty: 7
    colour: true
    share: 0
    why: "0% of allocations, 2% of the heap at its peak, freed in waves of 492 KiB"
  - size: 32768
    slab_size: 256KiB
    keep_empty: 1
    share: 0
    why: "0% of allocations, 4% of the heap at its peak, freed in waves of 416 KiB"
version: 1
