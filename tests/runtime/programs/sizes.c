/* Any size, at any alignment up to 64 MiB: blocks are aligned, and their usable bytes are theirs alone. */
#include "check.h"

static struct { void *block; size_t usable; } held[16];
static size_t taken;

/* Fills the block, and checks the one that it replaces. */
static void hold(void *block, size_t size, size_t alignment) {
  size_t slot = taken++ % COUNT(held), usable = malloc_usable_size(block);
  if (!block || (uintptr_t)block % alignment || usable < size)
    FAIL("%zu bytes aligned to %zu: got %p with %zu usable", size, alignment, block, usable);
  memset(block, slot, usable);
  CHECK(holds(held[slot].block, slot, held[slot].usable));
  free(held[slot].block);
  held[slot].block = block;
  held[slot].usable = usable;
}

int main(void) {
  size_t least = least_alignment(), page = sysconf(_SC_PAGESIZE);
  for (size_t size = 0; size < 34 * KIB; size += size < 2 * KIB ? 1 : 7) hold(malloc(size), size, least);
  for (size_t power = 4 * KIB; power <= 16 * MIB; power *= 2)
    for (size_t size = power - 1; size <= power + 1; size++) hold(malloc(size), size, least);

  static const size_t sizes[] = {0, 1, 24, 40, 72, 100, 1000, 4360, 32 * KIB, 70000, MIB + 1};
  for (size_t alignment = sizeof(void *); alignment <= 64 * MIB; alignment *= 2)
    for (size_t index = 0; index < COUNT(sizes); index++) {
      size_t size = sizes[index], promised = alignment < least ? least : alignment;
      void *block = NULL;
      CHECK(!posix_memalign(&block, alignment, size));
      hold(block, size, promised);
      hold(aligned_alloc(alignment, size), size, promised);
      hold(realloc(memalign(alignment, size), 2 * size + 1), 2 * size + 1, least);
    }
  for (size_t index = 0; index < COUNT(sizes); index++) {
    hold(valloc(sizes[index]), sizes[index], page);
    hold(pvalloc(sizes[index]), (sizes[index] + page - 1) / page * page, page);
  }
  for (size_t slot = 0; slot < COUNT(held); slot++) hold(malloc(1), 1, least);
}
