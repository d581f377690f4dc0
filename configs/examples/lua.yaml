# heapfit config for lua5.4, tuned on 8,099,796 allocations. Goal: balanced.
why: "The heap falls by 58 MiB after a burst, so free memory goes back after 2s, also while it makes no calls. After a burst, about 5.8 MiB of survivors pin 40 MiB; kept apart by caller they pin 40 MiB, and by caller and stack height 38 MiB."
size_classes: [16, 32, 48, 64, 80, 96, 112, 128, 144, 160, 192, 256, 384, 512, 768, 1024, 1632,
  2048, 3072, 4096, 6144, 8192, 12288, 16384, 24576, 32768]
huge_pages_after: 512KiB
map_batch: 8MiB
retain: 73MiB
release_after: 2s
background_thread: true
pools:
  - size: 32
    slab_size: 128KiB
    keep_empty: 44
    share: 42
    why: "42% of allocations, 18% of the heap at its peak, freed in waves of 5.5 MiB"
  - size: 64
    slab_size: 256KiB
    keep_empty: 35
    share: 30
    why: "30% of allocations, 29% of the heap at its peak, freed in waves of 8.8 MiB"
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
context_pools:
  - size: 32
    count: 11
    why: "5 contexts hold about 6.0 MiB, most from lua5.4+0x12150"
version: 1
