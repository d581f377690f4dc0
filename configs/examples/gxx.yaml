# heapfit config for cc1plus, tuned on 2,005,767 allocations. Goal: balanced.
why: "The heap falls by 8.5 MiB after a burst, so free memory goes back after 2s, also while it makes no calls. After a burst, about 2.5 MiB of survivors pin 11 MiB; kept apart by caller they pin 6.6 MiB, and by caller and stack height 5.9 MiB."
size_classes: [16, 32, 48, 64, 80, 96, 112, 144, 160, 208, 256, 352, 416, 560, 576, 800, 1040,
  1360, 1680, 2048, 2576, 3264, 4096, 5040, 5792, 6960, 8192, 9360, 10528, 11600, 13104, 14720,
  16384, 18384, 20480, 23200, 25920, 28384, 32768]
contexts: 6
placement: first_fit
release_after: 2s
background_thread: true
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
    why: "0% of allocations, 3% of the heap at its peak, freed in waves of 416 KiB"
context_pools:
  - size: 16
    count: 64
    why: "survivors, most from xmalloc, pin about 1.3 MiB among the others and 358 KiB apart"
  - size: 32
    count: 64
    why: "survivors, most from xmalloc, pin about 1.4 MiB among the others and 415 KiB apart"
  - size: 48
    count: 64
    why: "survivors, most from xmalloc, pin about 536 KiB among the others and 461 KiB apart"
  - size: 64
    count: 64
    why: "survivors, most from xcalloc, pin about 3.1 MiB among the others and 2.5 MiB apart"
  - size: 80
    count: 43
    why: "survivors, most from xcalloc, pin about 2.2 MiB among the others and 1.2 MiB apart"
  - size: 96
    count: 13
    why: "survivors, most from operator new, pin about 863 KiB among the others and 601 KiB apart"
  - size: 112
    count: 64
    why: "136 contexts hold about 12 MiB, most from xcalloc"
  - size: 144
    count: 14
    why: "7 contexts hold about 1.7 MiB, most from xcalloc"
  - size: 208
    count: 64
    why: "55 contexts hold about 8.8 MiB, most from xrealloc"
  - size: 256
    count: 14
    why: "7 contexts hold about 2.8 MiB, most from xrealloc"
  - size: 352
    count: 7
    why: "2 contexts hold about 2.9 MiB, most from xcalloc"
  - size: 1360
    count: 10
    why: "4 contexts hold about 3.9 MiB, most from xmalloc"
  - size: 2576
    count: 16
    why: "8 contexts hold about 3.2 MiB, most from xmalloc"
  - size: 4KiB
    count: 52
    why: "32 contexts hold about 25 MiB, most from xmalloc"
  - size: 8KiB
    count: 14
    why: "7 contexts hold about 3.7 MiB, most from xcalloc"
  - size: 11600
    count: 7
    why: "2 contexts hold about 1.4 MiB, most from xmalloc"
  - size: 23200
    count: 7
    why: "2 contexts hold about 899 KiB, most from xmalloc"
  - size: 25920
    count: 7
    why: "2 contexts hold about 1.0 MiB, most from xmalloc"
  - size: 28384
    count: 7
    why: "2 contexts hold about 925 KiB, most from xmalloc"
  - size: 32KiB
    count: 7
    why: "2 contexts hold about 2.2 MiB, most from xmalloc"
version: 1
