# heapfit config for jq, tuned on 2,242,953 allocations. Goal: balanced.
size_classes: [16, 32, 48, 64, 96, 112, 160, 176, 208, 272, 288, 400, 416, 480, 640, 768, 976,
  1280, 1600, 2000, 2448, 3472, 4208, 5216, 7552, 12656, 17024, 25552]
huge_pages_after: 512KiB
map_batch: 32MiB
retain: 197MiB
pools:
  - size: 32
    slab_size: 256KiB
    keep_empty: 1
    share: 64
    why: "64% of allocations, 15% of the heap at its peak, freed in waves of 289 KiB"
  - size: 272
    slab_size: 256KiB
    share: 15
    why: "15% of allocations, 13% of the heap at its peak"
  - size: 400
    slab_size: 256KiB
    share: 13
    why: "13% of allocations, 69% of the heap at its peak"
  - size: 64
    slab_size: 64KiB
    share: 2
    why: "2% of allocations"
  - size: 112
    slab_size: 64KiB
    share: 2
    why: "2% of allocations"
  - size: 176
    slab_size: 64KiB
    share: 2
    why: "2% of allocations"
  - size: 416
    slab_size: 72KiB
    share: 2
    why: "2% of allocations, 1% of the heap at its peak"
context_pools:
  - size: 32
    count: 7
    why: "2 contexts hold about 35 MiB, most from jv_mem_alloc"
  - size: 272
    count: 8
    why: "3 contexts hold about 21 MiB, most from jv_mem_alloc"
  - size: 400
    count: 7
    why: "2 contexts hold about 110 MiB, most from jv_mem_alloc"
  - size: 416
    count: 7
    why: "2 contexts hold about 900 KiB, most from jv_mem_alloc"
  - size: 640
    count: 7
    why: "2 contexts hold about 738 KiB, most from jv_mem_alloc"
version: 1
