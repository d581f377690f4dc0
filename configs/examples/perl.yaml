# heapfit config for perl, tuned on 4,568,126 allocations. Goal: balanced.
why: "Perl_safesysrealloc grew blocks in 103,945 small steps, so such blocks get room."
size_classes: [16, 32, 48, 64, 96, 112, 144, 176, 208, 272, 320, 384, 464, 560, 672, 816, 1072,
  1184, 1424, 1712, 2096, 2496, 2800, 3536, 4096, 4272, 5120, 6144, 9216, 12768, 18384, 22064,
  32768]
placement: buddy
huge_pages_after: 512KiB
map_batch: 16MiB
retain: 139MiB
pools:
  - size: 16
    slab_size: 64KiB
    keep_empty: 39
    share: 63
    why: "63% of allocations, 3% of the heap at its peak, freed in waves of 2.5 MiB"
  - size: 64
    slab_size: 256KiB
    keep_empty: 39
    share: 22
    why: "22% of allocations, 18% of the heap at its peak, freed in waves of 10.0 MiB"
  - size: 48
    slab_size: 128KiB
    keep_empty: 16
    share: 8
    why: "8% of allocations, 4% of the heap at its peak, freed in waves of 2.1 MiB"
  - size: 32
    slab_size: 64KiB
    keep_empty: 16
    share: 6
    why: "6% of allocations, 2% of the heap at its peak, freed in waves of 1.0 MiB"
  - size: 3536
    slab_size: 128KiB
    share: 0
    why: "0% of allocations, 6% of the heap at its peak"
  - size: 4096
    slab_size: 256KiB
    colour: true
    share: 0
    why: "0% of allocations, 61% of the heap at its peak"
context_pools:
  - size: 16
    count: 10
    why: "4 contexts hold about 5.0 MiB, most from Perl_safesysmalloc"
  - size: 48
    count: 7
    why: "2 contexts hold about 5.2 MiB, most from Perl_safesysmalloc"
  - size: 64
    count: 7
    why: "2 contexts hold about 19 MiB, most from Perl_safesyscalloc"
  - size: 3536
    count: 7
    why: "2 contexts hold about 6.5 MiB, most from Perl_safesysmalloc"
  - size: 4KiB
    count: 13
    why: "6 contexts hold about 68 MiB, most from Perl_safesysmalloc"
grow_by: 50
version: 1
