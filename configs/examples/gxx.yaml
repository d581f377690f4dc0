# heapfit config for cc1plus, tuned on 2,005,730 allocations. Goal: balanced.
size_classes: [16, 32, 48, 64, 80, 96, 112, 144, 160, 208, 256, 352, 416, 560, 576, 800, 1040,
  1360, 1680, 2048, 2576, 3264, 4096, 5040, 5792, 6960, 8192, 9360, 10528, 11600, 13104, 14720,
  16384, 18384, 20480, 23200, 25920, 28384, 32768]
placement: first_fit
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
  - size: 80
    slab_size: 64KiB
    share: 7
    why: "7% of allocations"
  - size: 208
    slab_size: 64KiB
    share: 5
    why: "5% of allocations"
  - size: 64
    slab_size: 64KiB
    share: 3
    why: "xcalloc, holds about 1.4 MiB, half freed within 151 ms"
    sites:
      - {module: cc1plus, build_id: "68b310b90b90a042", offset: 0x1b70d85}
  - size: 64
    slab_size: 64KiB
    share: 3
    why: "3% of allocations"
  - size: 144
    slab_size: 64KiB
    keep_empty: 1
    share: 3
    why: "3% of allocations, freed in waves of 80 KiB"
  - size: 208
    slab_size: 64KiB
    keep_empty: 2
    share: 3
    why: "xrealloc, holds about 156 KiB, half freed within 61 µs"
    sites:
      - {module: cc1plus, build_id: "68b310b90b90a042", offset: 0x1b70de8}
  - size: 96
    slab_size: 64KiB
    share: 2
    why: "2% of allocations, 1% of the heap at its peak"
  - size: 256
    slab_size: 64KiB
    keep_empty: 2
    share: 2
    why: "2% of allocations, 1% of the heap at its peak, freed in waves of 143 KiB"
  - size: 352
    slab_size: 64KiB
    keep_empty: 6
    share: 2
    why: "xcalloc, holds about 221 KiB, half freed within 492 µs"
    sites:
      - {module: cc1plus, build_id: "68b310b90b90a042", offset: 0x1b70d85}
  - size: 352
    slab_size: 64KiB
    share: 2
    why: "2% of allocations"
  - size: 80
    slab_size: 64KiB
    share: 1
    why: "xcalloc, holds about 414 KiB, half freed within 604 ms"
    sites:
      - {module: cc1plus, build_id: "68b310b90b90a042", offset: 0x1b70d85}
  - size: 4096
    slab_size: 64KiB
    keep_empty: 22
    colour: true
    share: 1
    why: "xmalloc, holds about 760 KiB, half freed within 9.2 µs"
    sites:
      - {module: cc1plus, build_id: "68b310b90b90a042", offset: 0x1b70d4c}
  - size: 1360
    slab_size: 64KiB
    keep_empty: 4
    share: 0
    why: "operator new(unsigned long), holds about 170 KiB, half freed within 45 µs"
    sites:
      - {module: cc1plus, build_id: "68b310b90b90a042", offset: 0x1b717ec}
  - size: 1680
    slab_size: 64KiB
    keep_empty: 4
    share: 0
    why: "xmalloc, holds about 171 KiB, half freed within 37 µs"
    sites:
      - {module: cc1plus, build_id: "68b310b90b90a042", offset: 0x1b70d4c}
  - size: 2048
    slab_size: 64KiB
    keep_empty: 5
    colour: true
    share: 0
    why: "xmalloc, holds about 336 KiB, half freed within 5.6 µs"
    sites:
      - {module: cc1plus, build_id: "68b310b90b90a042", offset: 0x1b70d4c}
  - size: 2576
    slab_size: 68KiB
    keep_empty: 10
    share: 0
    why: "xmalloc and 1 more, holds about 392 KiB, half freed within 15 µs"
    sites:
      - {module: cc1plus, build_id: "68b310b90b90a042", offset: 0x1b70d4c}
      - {module: cc1plus, build_id: "68b310b90b90a042", offset: 0x1b70de8}
  - size: 3264
    slab_size: 64KiB
    keep_empty: 14
    share: 0
    why: "xmalloc and 1 more, holds about 434 KiB, half freed within 23 µs"
    sites:
      - {module: cc1plus, build_id: "68b310b90b90a042", offset: 0x1b70d4c}
      - {module: cc1plus, build_id: "68b310b90b90a042", offset: 0x1b70de8}
  - size: 4096
    slab_size: 64KiB
    keep_empty: 6
    share: 0
    why: "xrealloc, holds about 184 KiB, half freed within 246 µs"
    sites:
      - {module: cc1plus, build_id: "68b310b90b90a042", offset: 0x1b70de8}
  - size: 5792
    slab_size: 68KiB
    keep_empty: 7
    share: 0
    why: "xmalloc, holds about 402 KiB, half freed within 147 µs"
    sites:
      - {module: cc1plus, build_id: "68b310b90b90a042", offset: 0x1b70d4c}
  - size: 8192
    slab_size: 64KiB
    keep_empty: 9
    share: 0
    why: "xmalloc, holds about 280 KiB, half freed within 1.2 µs"
    sites:
      - {module: cc1plus, build_id: "68b310b90b90a042", offset: 0x1b70d4c}
  - size: 16384
    slab_size: 128KiB
    keep_empty: 2
    share: 0
    why: "xmalloc, holds about 224 KiB, half freed within 9.2 µs"
    sites:
      - {module: cc1plus, build_id: "68b310b90b90a042", offset: 0x1b70d4c}
  - size: 32768
    slab_size: 256KiB
    share: 0
    why: "xcalloc, holds about 320 KiB, half freed within 37 µs"
    sites:
      - {module: cc1plus, build_id: "68b310b90b90a042", offset: 0x1b70d85}
version: 1
