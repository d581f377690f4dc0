# heapfit config for sqlite3, tuned on 3,096,105 allocations. Goal: balanced.
size_classes: [16, 32, 48, 64, 80, 96, 112, 128, 144, 160, 176, 208, 224, 336, 512, 576, 848, 1072,
  1616, 2432, 3216, 4368, 7664, 9104, 13664, 18224, 25616]
huge_pages_after: 512KiB
map_batch: 16MiB
retain: 113MiB
pools:
  - size: 32
    slab_size: 64KiB
    share: 22
    why: "22% of allocations"
  - size: 16
    slab_size: 64KiB
    share: 19
    why: "19% of allocations"
  - size: 48
    slab_size: 64KiB
    share: 12
    why: "12% of allocations"
  - size: 176
    slab_size: 64KiB
    share: 11
    why: "11% of allocations"
  - size: 80
    slab_size: 64KiB
    share: 10
    why: "10% of allocations"
  - size: 144
    slab_size: 64KiB
    share: 6
    why: "6% of allocations"
  - size: 96
    slab_size: 64KiB
    share: 5
    why: "5% of allocations"
  - size: 112
    slab_size: 64KiB
    share: 5
    why: "5% of allocations"
  - size: 64
    slab_size: 64KiB
    share: 4
    why: "4% of allocations"
  - size: 128
    slab_size: 64KiB
    share: 2
    why: "2% of allocations"
  - size: 160
    slab_size: 64KiB
    share: 2
    why: "2% of allocations"
  - size: 208
    slab_size: 64KiB
    share: 2
    why: "2% of allocations"
  - size: 4368
    slab_size: 256KiB
    share: 0
    why: "0% of allocations, 36% of the heap at its peak"
context_pools:
  - size: 4368
    count: 10
    why: "4 contexts hold about 33 MiB, most from libsqlite3.so.0.8.6+0xa7504"
version: 1
