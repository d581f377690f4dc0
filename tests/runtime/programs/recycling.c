/* Which blocks come back to whom, and at what cost in page faults: recycling CASE. */
#include "check.h"

enum { LINE = 64 };

/* The last block that was freed is the next to be used, wherever it lies. */
static void newest_first(void) {
  static void *blocks[20000];
  uint64_t random = 1;
  for (size_t at = 0; at < COUNT(blocks); at++) blocks[at] = filled(48, 1);
  size_t reused = 0;
  for (size_t step = 0; step < 10000; step++) {
    void **slot = &blocks[below(&random, COUNT(blocks))];
    uintptr_t old = (uintptr_t)*slot;
    free(*slot);
    reused += (uintptr_t)(*slot = filled(48, 2)) == old;
  }
  CHECK_BELOW(10000 - reused, 200);
}

static void *avoid_line(void *handed) {
  uintptr_t line = (uintptr_t)handed / LINE;
  free(filled(16, 1));
  free(handed);
  for (int step = 0; step < 100000; step++) {
    void *block = filled(16, 1);
    CHECK((uintptr_t)block / LINE != line);
    free(block);
  }
  return NULL;
}

/* A block that was handed to a thread does not become its scratch space, beside another thread's. */
static void no_false_sharing(void) {
  void *kept = filled(16, 1), *handed = filled(16, 1);
  join(start(avoid_line, handed));
  free(kept);
}

static void *inherited[50000];

static void *replace_inherited(void *unused) {
  size_t reused = 0;
  for (size_t at = 0; at < COUNT(inherited); at++) {
    uintptr_t old = (uintptr_t)inherited[at];
    CHECK(holds(inherited[at], 1, 200));
    free(inherited[at]);
    reused += (uintptr_t)(inherited[at] = filled(200, 1)) == old;
  }
  CHECK_BELOW(COUNT(inherited) / 2, reused);
  return unused;
}

/* Threads that keep replacing others' blocks reuse them, and the heap does not grow for that. */
static void inheritance(void) {
  for (size_t at = 0; at < COUNT(inherited); at++) inherited[at] = filled(200, 1);
  long long before = rss();
  for (int generation = 0; generation < 40; generation++) join(start(replace_inherited, NULL));
  CHECK_BELOW(rss() - before, 6 * MIB);
}

static void *replace_medium(void *seed) {
  uint64_t random = (uintptr_t)seed;
  static unsigned char *shared[32];
  for (int step = 0; step < 60000; step++) {
    size_t size = 16 + below(&random, (32 * KIB) << below(&random, 6)), alignment = 16 << below(&random, 14);
    unsigned char *block = step % 3 ? step % 3 == 1 ? memalign(alignment, size) : malloc(size) : calloc(size, 1);
    CHECK(block && malloc_usable_size(block) >= size);
    CHECK(step % 3 ? step % 3 == 2 || (uintptr_t)block % alignment == 0 : !block[0] && !block[size / 2] && !block[size - 1]);
    block[size / 2] = block[size - 1] = 0xa5;
    if (step % 16 == 0) CHECK((block = realloc(block, size + size / 2)) && block[size - 1] == 0xa5);
    memcpy(block, &size, sizeof size);
    if ((block = __atomic_exchange_n(&shared[below(&random, COUNT(shared))], block, __ATOMIC_ACQ_REL))) {
      memcpy(&size, block, sizeof size);
      CHECK(block[size - 1] == 0xa5 && block[size / 2] == 0xa5);
      free(block);
    }
  }
  return NULL;
}

/* Medium blocks of every kind pass between threads that replace them quickly. */
static void medium(void) {
  pthread_t threads[3];
  for (size_t at = 0; at < COUNT(threads); at++) threads[at] = start(replace_medium, (void *)(at + 1));
  for (size_t at = 0; at < COUNT(threads); at++) join(threads[at]);
}

static void use_large(void **slots, size_t count, size_t least, size_t spread, int steps) {
  static uint64_t random = 1;
  while (steps--) {
    void **slot = &slots[below(&random, count)];
    size_t size = least + below(&random, spread + 1);
    free(*slot);
    CHECK(*slot = malloc(size));
    for (size_t at = 0; at < size; at += 4096) ((volatile char *)*slot)[at] = 1;
  }
}

/* Large blocks that keep coming back stop costing page faults, and their memory still goes once they stop. */
static void large(size_t count, size_t least, size_t spread) {
  void *slots[12] = {0};
  long long idle = rss();
  use_large(slots, count, least, spread, 20 * count);
  long long before = page_faults();
  use_large(slots, count, least, spread, 20 * count);
  CHECK_BELOW(page_faults() - before, 2 * count * (least + spread) / 4096);
  for (size_t at = 0; at < count; at++) free(slots[at]);
  while (rss() > idle + 8 * (long long)MIB) {
    free(filled(100, 1));
    usleep(1000);
  }
}

int main(int argc, char **argv) {
  CHECK(argc == 2);
  if (!strcmp(argv[1], "newest-first")) newest_first();
  else if (!strcmp(argv[1], "no-false-sharing")) no_false_sharing();
  else if (!strcmp(argv[1], "inheritance")) inheritance();
  else if (!strcmp(argv[1], "medium")) medium();
  else if (!strcmp(argv[1], "temporary")) large(1, 24 * MIB, 0);
  else if (!strcmp(argv[1], "vast-temporary")) large(1, 120 * MIB, 0);
  else if (!strcmp(argv[1], "frames")) large(12, 5 * MIB, 20 * MIB);
  else FAIL("no case %s", argv[1]);
}
