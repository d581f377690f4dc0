# heapfit config for xmllint, tuned on 6,903,914 allocations. Goal: balanced.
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
    share: 24
    why: "libxml2.so.2.9.14+0x1316be, holds about 205 MiB, half freed within 1.2 s"
    sites:
      - {module: libxml2.so.2.9.14, build_id: "ebdcce48240ad7b3", offset: 0x1316be}
  - size: 16
    slab_size: 64KiB
    share: 18
    why: "18% of allocations"
  - size: 96
    slab_size: 256KiB
    share: 16
    why: "16% of allocations, 28% of the heap at its peak"
  - size: 128
    slab_size: 256KiB
    share: 8
    why: "xmlNewDocNodeEatName, holds about 68 MiB, half freed within 1.2 s"
    sites:
      - {module: libxml2.so.2.9.14, build_id: "ebdcce48240ad7b3", offset: 0x6695b}
version: 1
