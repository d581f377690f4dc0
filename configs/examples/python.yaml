# heapfit config for python3.11, tuned on 19,176,146 allocations. Goal: balanced.
why: "The heap falls by 86 MiB after a burst, so free memory goes back after 2s, also while it makes no calls. After a burst, about 85 MiB of survivors pin 120 MiB; kept apart by caller they pin 99 MiB, and by caller and stack height 86 MiB."
size_classes: [16, 32, 48, 64, 80, 96, 128, 160, 192, 256, 336, 384, 512, 576, 768, 1008, 1136,
  1520, 1744, 2048, 2560, 3264, 3744, 4800, 6112, 6880, 9248, 11232, 16128, 20480, 23072, 31856]
contexts: 6
placement: first_fit
huge_pages_after: 512KiB
map_batch: 16MiB
retain: 127MiB
release_after: 2s
background_thread: true
pools:
  - size: 64
    slab_size: 256KiB
    keep_empty: 127
    share: 45
    why: "45% of allocations, 63% of the heap at its peak, freed in waves of 32 MiB"
  - size: 32
    slab_size: 256KiB
    keep_empty: 32
    share: 33
    why: "33% of allocations, 15% of the heap at its peak, freed in waves of 8.2 MiB"
  - size: 80
    slab_size: 64KiB
    keep_empty: 4
    share: 10
    why: "10% of allocations, freed in waves of 294 KiB"
  - size: 48
    slab_size: 64KiB
    share: 8
    why: "8% of allocations"
  - size: 128
    slab_size: 256KiB
    keep_empty: 35
    share: 3
    why: "3% of allocations, 18% of the heap at its peak, freed in waves of 9.0 MiB"
context_pools:
  - size: 32
    count: 13
    why: "survivors, most from python3.11+0x5ea88c, pin about 18 MiB among the others and 12 MiB apart"
  - size: 64
    count: 34
    why: "survivors, most from _PyUnicode_JoinArray, pin about 76 MiB among the others and 54 MiB apart"
  - size: 80
    count: 7
    why: "survivors, most from PyType_GenericAlloc, pin about 687 KiB among the others and 410 KiB apart"
  - size: 128
    count: 8
    why: "survivors, most from python3.11+0x4d44ba, pin about 22 MiB among the others and 17 MiB apart"
  - size: 192
    count: 6
    why: "survivors, most from PyBytes_FromStringAndSize, pin about 273 KiB among the others and 59 KiB apart"
  - size: 256
    count: 6
    why: "survivors, most from _PyCode_New, pin about 428 KiB among the others and 249 KiB apart"
  - size: 336
    count: 6
    why: "survivors, most from _PyCode_New, pin about 182 KiB among the others and 109 KiB apart"
version: 1
