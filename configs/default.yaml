# yaml-language-server: $schema=heapfit.schema.json
# Every key at its default. The runtime behaves like this with no config.

# The version of this format. The only key that is required.
version: 1

# The step between size classes. 8 saves up to 8 bytes a block, but breaks the C promise that blocks
# are 16-byte aligned: a program that relies on it, as vector code does, can crash.
# Values: 16, 8.
alignment: 16

# Block sizes, in any order. A request is rounded up to the next one. Default classes fill the gaps,
# and each class in use costs a partly filled slab in each thread.
# Values: a list, each 16 to 32KiB.
size_classes: []

# How slabs track free blocks. `bitmap` reuses them in address order, which keeps neighbours
# together; `list` reuses the last one freed, which is cheaper in a tight loop.
# Values: bitmap, list.
layout: bitmap

# The size that slabs grow to. Larger ones need fewer refills, and a single live block pins more
# memory.
# Values: 4KiB to 2MiB.
slab_size: 64KiB

# Which free span serves a slab or a block above the largest class.
# Values: first_fit, next_fit, best_fit, worst_fit, buddy.
placement: best_fit

# Which memory asks for transparent huge pages: none, slabs, or large blocks too. They save page
# faults and TLB misses, and make untouched memory resident, which costs most where large blocks are
# used only in part.
# Values: off, slabs, all.
huge_pages: slabs

# This much of the heap stays on small pages, so that a small program stays small.
# Values: 0 to 128TiB.
huge_pages_after: 4MiB

# Whether slabs and prefaulted blocks go on small pages while huge ones are slow to get, as when
# memory is fragmented or the host of a virtual machine has taken it back. `false` waits for them
# whatever they cost.
# Values: true, false.
pace_huge_pages: true

# The least address space that the heap maps at a time. Larger batches need fewer system calls.
# Values: 64KiB to 1GiB.
map_batch: 4MiB

# Blocks of this size or more get a mapping of their own. They grow without copying, and each new
# one is faulted in afresh.
# Values: 64KiB to 1GiB.
map_threshold: 16MiB

# Fresh slab memory is faulted in this much at a time, and is resident before it is used. 0 leaves
# it to the first touch.
# Values: 0 to 64MiB.
prefault: 0

# Blocks above the largest class, up to this size, are faulted in as they are allocated. That is
# quicker for a program that fills them, and wastes time and memory on one that does not.
# Values: 0 to 128TiB.
prefault_large: 0

# Free memory that may stay resident for reuse. More saves page faults, and raises RSS after a peak.
# Values: 0 to 128TiB.
retain: 64MiB

# Whether idle free memory goes back to the OS when the heap would otherwise reach a new peak.
# Values: true, false.
release_on_growth: true

# Whether kept memory goes back to the OS when the process's cgroup nears its limit. It acts only
# with `keep_empty` or a raised `retain`, and then reads the cgroup's files while the program runs.
# Values: true, false.
watch_cgroup: true

# Who serves the requests that no pool takes. `system` is the allocator that the program would use
# without the preload.
# Values: heapfit, system.
fallback: heapfit

# Whether hot sizes get exact classes and postponed release while the program runs.
# Values: true, false.
adapt: true

# Catches double and invalid frees, writes after free and overruns, and aborts. It costs time and
# memory.
# Values: true, false.
debug: false

# Slabs with settings of their own, for a size class or for some of its call sites.
# A pool's keys: size, slab_size, keep_empty, reuse_at, layout, colour, share, why, sites. A site's:
# module, build_id, offset, via.
pools: []

# Extra room for blocks that `realloc` grows in small steps.
# A rule's keys: percent, why, sites.
growth: []
