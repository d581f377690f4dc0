# yaml-language-server: $schema=heapfit.schema.json
# Every key at its default. The runtime behaves like this with no config.

# The version of this format. The only key that is required.
version: 1

# The reasons for the settings outside the pools. It changes nothing.
# Values: text.
why: null

# The step between size classes. 8 saves up to 8 bytes a block, but breaks the C promise that blocks
# are 16-byte aligned: a program that relies on it, as vector code does, can crash.
# Values: 16, 8.
alignment: 16

# Block sizes, in any order. A request is rounded up to the next one. Default classes fill the gaps,
# and each class in use costs a partly filled slab in each thread.
# Values: a list, each 16 to 32KiB.
size_classes: []

# How slabs track the free blocks that a thread's cache has no room for. `bitmap` reuses them in
# address order, which keeps neighbours together and lets empty pages go back; `list` reuses the
# last one freed.
# Values: bitmap, list.
layout: bitmap

# The size that slabs grow to. Larger ones need fewer refills, and a single live block pins more
# memory.
# Values: 4KiB to 2MiB.
slab_size: 64KiB

# The most pools that each class up to 1 KiB hands out to its busiest calling contexts, so that
# blocks which stay do not pin the pages of those that go. Each costs a thread that uses it a partly
# filled slab.
# Values: 0 to 64.
contexts: 0

# What tells contexts apart: the return address, or that and the stack's height. `stack` sees
# through wrappers and containers, and splits a recursive caller into many contexts.
# Values: caller, stack.
context_key: stack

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
# one is faulted in afresh. Unless this or `retain` is lowered, `adapt` exempts sizes that keep
# coming back.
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

# Free memory, kept slabs and the empty pages of bitmap slabs go back to the OS once nothing has
# needed them for this long. The wait grows, up to 16s, in a program that keeps wanting them back.
# Values: 100ms to 24h.
release_after: 4s

# Whether a thread of the runtime's gives memory back while the program makes no calls. It exists
# only for some seconds after much has been freed.
# Values: true, false.
background_thread: false

# Whether kept memory goes back to the OS when the process's cgroup nears its limit. It acts only
# with `keep_empty` or a raised `retain`, and then reads the cgroup's files while the program runs.
# Values: true, false.
watch_cgroup: true

# Who serves the requests that no pool takes. `system` is the allocator that the program would use
# without the preload.
# Values: heapfit, system.
fallback: heapfit

# Whether the runtime learns while the program runs: exact classes for hot sizes, empty slabs and
# medium blocks that a thread keeps to itself, and large blocks that stay resident because they keep
# coming back.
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

# In place of `contexts`, for single classes of any size.
# An entry's keys: size, count, why.
context_pools: []

# The room that is added when `realloc` has to move a block of up to 32 KiB that grows by under a
# quarter.
# Values: 0 to 100.
grow_by: 0

# Extra room for blocks that `realloc` grows at certain call sites.
# A rule's keys: percent, why, sites.
growth: []
