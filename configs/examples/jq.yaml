# heapfit config for jq, tuned on 2,242,943 allocations. Goal: balanced.
size_classes: [16, 32, 48, 64, 96, 112, 160, 176, 208, 272, 288, 400, 416, 480, 640, 768, 976,
  1280, 1600, 2000, 2448, 3472, 4208, 5216, 7552, 12656, 17024, 25552]
layout: list
huge_pages_after: 0
map_batch: 32MiB
retain: 197MiB
pools:
  - size: 32
    slab_size: 256KiB
    share: 50
    why: "jv_string_sized, holds about 34 MiB, half freed within 9.7 s"
    sites:
      - {module: libjq.so.1.0.4, build_id: "77cd7be94f22bb8b", offset: 0x1cb3b, via: {module: libjq.so.1.0.4, build_id: "77cd7be94f22bb8b", offset: 0x20249, frame_size: 16}}
  - size: 32
    slab_size: 64KiB
    keep_empty: 5
    share: 14
    why: "jv_array_set, holds about 679 KiB, half freed within 27 µs"
    sites:
      - {module: libjq.so.1.0.4, build_id: "77cd7be94f22bb8b", offset: 0x1d51d, via: {module: libjq.so.1.0.4, build_id: "77cd7be94f22bb8b", offset: 0x20249, frame_size: 16}}
  - size: 272
    slab_size: 256KiB
    keep_empty: 2
    share: 13
    why: "jv_array_sized, holds about 19 MiB, half freed within 27 µs"
    sites:
      - {module: libjq.so.1.0.4, build_id: "77cd7be94f22bb8b", offset: 0x1cae3, via: {module: libjq.so.1.0.4, build_id: "77cd7be94f22bb8b", offset: 0x20249, frame_size: 16}}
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
  - size: 272
    slab_size: 68KiB
    keep_empty: 5
    share: 2
    why: "jv_array_set, holds about 668 KiB, half freed within 27 µs"
    sites:
      - {module: libjq.so.1.0.4, build_id: "77cd7be94f22bb8b", offset: 0x1d51d, via: {module: libjq.so.1.0.4, build_id: "77cd7be94f22bb8b", offset: 0x20249, frame_size: 16}}
  - size: 416
    slab_size: 72KiB
    share: 2
    why: "2% of allocations, 1% of the heap at its peak"
  - size: 640
    slab_size: 72KiB
    share: 1
    why: "jv_mem_alloc, holds about 1.8 MiB, half freed within 23 µs"
    sites:
      - {module: libjq.so.1.0.4, build_id: "77cd7be94f22bb8b", offset: 0x20249}
version: 1
