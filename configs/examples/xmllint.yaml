# heapfit config for xmllint, tuned on 6,903,899 allocations. Goal: balanced.
size_classes: [16, 32, 48, 80, 96, 128, 176, 256, 400, 560, 752, 1280, 2560, 5120, 8208, 12288,
  16384, 20480]
huge_pages_after: 512KiB
map_batch: 64MiB
retain: 463MiB
pools:
  - size: 80
    slab_size: 64KiB
    share: 33
    why: "33% of allocations"
  - size: 128
    slab_size: 256KiB
    share: 32
    why: "32% of allocations, 69% of the heap at its peak"
  - size: 16
    slab_size: 64KiB
    share: 18
    why: "18% of allocations"
  - size: 96
    slab_size: 256KiB
    share: 16
    why: "16% of allocations, 28% of the heap at its peak"
context_pools:
  - size: 128
    count: 10
    why: "4 contexts hold about 273 MiB, most from libxml2.so.2.9.14+0x1316be"
version: 1
