# heapfit config for python3.11, tuned on 19,175,813 allocations. Goal: balanced.
size_classes: [16, 32, 48, 64, 80, 96, 128, 160, 192, 256, 336, 384, 512, 576, 768, 1008, 1136,
  1520, 1744, 2048, 2560, 3264, 3744, 4800, 6112, 6880, 9248, 11232, 16128, 20480, 23072, 31856]
placement: first_fit
huge_pages_after: 512KiB
map_batch: 16MiB
retain: 127MiB
pools:
  - size: 32
    slab_size: 64KiB
    share: 16
    why: "16% of allocations"
  - size: 64
    slab_size: 64KiB
    share: 11
    why: "11% of allocations"
  - size: 64
    slab_size: 256KiB
    keep_empty: 39
    share: 10
    why: "PyUnicode_Substring, holds about 9.8 MiB, half freed within 960 ns"
    sites:
      - {module: python3.11, build_id: "c561f3aa7232f2bd", offset: 0x554552}
  - size: 64
    slab_size: 64KiB
    keep_empty: 28
    share: 10
    why: "PyUnicode_New, holds about 905 KiB, half freed within 16 ms"
    sites:
      - {module: python3.11, build_id: "c561f3aa7232f2bd", offset: 0x4d30a1}
  - size: 80
    slab_size: 64KiB
    keep_empty: 4
    share: 10
    why: "10% of allocations, freed in waves of 294 KiB"
  - size: 32
    slab_size: 128KiB
    keep_empty: 10
    share: 8
    why: "python3.11+0x5ea88c, holds about 5.4 MiB, half freed within 240 ns"
    sites:
      - {module: python3.11, build_id: "c561f3aa7232f2bd", offset: 0x5ea88c}
  - size: 48
    slab_size: 64KiB
    share: 8
    why: "8% of allocations"
  - size: 64
    slab_size: 256KiB
    keep_empty: 45
    share: 6
    why: "_PyObject_GC_New, holds about 22 MiB, half freed within 1.5 s"
    sites:
      - {module: python3.11, build_id: "c561f3aa7232f2bd", offset: 0x4d0a62}
  - size: 64
    slab_size: 256KiB
    keep_empty: 29
    share: 5
    why: "_PyUnicode_JoinArray, holds about 29 MiB, half freed within 2.4 s"
    sites:
      - {module: python3.11, build_id: "c561f3aa7232f2bd", offset: 0x551cbd}
  - size: 32
    slab_size: 64KiB
    keep_empty: 35
    share: 3
    why: "PyList_Append, holds about 2.2 MiB, half freed within 1.2 s"
    sites:
      - {module: python3.11, build_id: "c561f3aa7232f2bd", offset: 0x4e6747}
  - size: 32
    slab_size: 64KiB
    keep_empty: 29
    share: 3
    why: "PyLong_FromString, holds about 1.8 MiB, half freed within 1.0 s"
    sites:
      - {module: python3.11, build_id: "c561f3aa7232f2bd", offset: 0x5b13e5}
  - size: 128
    slab_size: 256KiB
    keep_empty: 34
    share: 3
    why: "python3.11+0x4d44ba, holds about 20 MiB, half freed within 1.5 s"
    sites:
      - {module: python3.11, build_id: "c561f3aa7232f2bd", offset: 0x4d44ba}
  - size: 32
    slab_size: 64KiB
    keep_empty: 14
    share: 1
    why: "python3.11+0x5ba0d3, holds about 3.7 MiB, half freed within 2.4 s"
    sites:
      - {module: python3.11, build_id: "c561f3aa7232f2bd", offset: 0x5ba0d3}
  - size: 32
    slab_size: 64KiB
    keep_empty: 11
    share: 1
    why: "python3.11+0x4e69db, holds about 2.9 MiB, half freed within 2.4 s"
    sites:
      - {module: python3.11, build_id: "c561f3aa7232f2bd", offset: 0x4e69db}
  - size: 32
    slab_size: 64KiB
    keep_empty: 19
    share: 1
    why: "PyFloat_FromDouble, holds about 1.2 MiB, half freed within 1.2 s"
    sites:
      - {module: python3.11, build_id: "c561f3aa7232f2bd", offset: 0x4e665f}
  - size: 64
    slab_size: 128KiB
    keep_empty: 14
    share: 1
    why: "_PyObject_GC_NewVar, holds about 7.4 MiB, half freed within 2.4 s"
    sites:
      - {module: python3.11, build_id: "c561f3aa7232f2bd", offset: 0x4dd11c}
  - size: 64
    slab_size: 64KiB
    keep_empty: 5
    share: 0
    why: "python3.11+0x4e69db, holds about 1.5 MiB, half freed within 2.0 s"
    sites:
      - {module: python3.11, build_id: "c561f3aa7232f2bd", offset: 0x4e69db}
  - size: 64
    slab_size: 64KiB
    keep_empty: 7
    share: 0
    why: "PyList_Append, holds about 503 KiB, half freed within 1.2 s"
    sites:
      - {module: python3.11, build_id: "c561f3aa7232f2bd", offset: 0x4e6747}
  - size: 192
    slab_size: 64KiB
    keep_empty: 9
    share: 0
    why: "python3.11+0x4e69db, holds about 475 KiB, half freed within 738 ms"
    sites:
      - {module: python3.11, build_id: "c561f3aa7232f2bd", offset: 0x4e69db}
  - size: 256
    slab_size: 64KiB
    keep_empty: 7
    share: 0
    why: "python3.11+0x4e69db, holds about 493 KiB, half freed within 738 ms"
    sites:
      - {module: python3.11, build_id: "c561f3aa7232f2bd", offset: 0x4e69db}
version: 1
