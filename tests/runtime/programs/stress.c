/* Generations of threads pass blocks of every kind among themselves, and verify their contents: stress SEED STEPS.
 * With SECONDS as a third argument it goes on for that long, and never trims, since that would hide growth. */
#include "check.h"
#include <stdatomic.h>
#include <time.h>

enum { THREADS = 8, GENERATIONS = 3, OWN = 512 };

/* Every byte of a block after its header is `header % 251`, and the header holds the block's size. */
typedef uint64_t header;

static _Atomic(header *) shared[2048];
static long steps, seconds;

static size_t draw_size(uint64_t *random, size_t favourite) {
  static const size_t hot[] = {16, 24, 80, 256, 4360};
  size_t kind = below(random, 8192);
  if (kind < 3000) return hot[kind % COUNT(hot)];
  if (kind < 5000) return favourite;
  size_t most = kind < 7700 ? 500 : kind < 8140 ? 34 * KIB : kind < 8191 ? 300 * KIB : 18 * MIB;
  return sizeof(header) + below(random, most);
}

static header *stamp(header *block, size_t size, uint64_t *random) {
  CHECK(block && (uintptr_t)block % least_alignment() == 0 && malloc_usable_size(block) >= size);
  *block = size << 32 | below(random, 1u << 31);
  memset(block + 1, *block % 251, size - sizeof *block);
  return block;
}

static void verify(const header *block, size_t most) {
  size_t size = *block >> 32;
  if (size < sizeof *block || !holds(block + 1, *block % 251, (size < most ? size : most) - sizeof *block))
    FAIL("the block at %p, of %zu bytes, is damaged", (void *)block, size);
}

static void drop(header *block) {
  if (block) verify(block, SIZE_MAX);
  free(block);
}

/* The tests give these calls site pools and growth rules. */
__attribute__((noipa)) static header *from_malloc(size_t size, uint64_t *random) {
  return stamp(malloc(size), size, random);
}

__attribute__((noipa)) static header *from_calloc(size_t size, uint64_t *random) {
  header *block = calloc(1, size);
  CHECK(block && holds(block, 0, size));
  return stamp(block, size, random);
}

__attribute__((noipa)) static header *from_realloc(header *old, size_t size, uint64_t *random) {
  int had_contents = old != NULL;
  header *block = realloc(old, size);
  if (block && had_contents) verify(block, size);
  return stamp(block, size, random);
}

static header *replace(header *old, size_t size, uint64_t *random) {
  size_t kind = below(random, 16);
  if (kind < 3) return from_realloc(old, size, random);
  drop(old);
  if (kind > 5) return from_malloc(size, random);
  if (kind > 3) return from_calloc(size, random);
  size_t alignment = 16 << below(random, below(random, 16) ? 6 : 18);
  header *block = memalign(alignment, size);
  CHECK((uintptr_t)block % alignment == 0);
  return stamp(block, size, random);
}

static void *work(void *seed) {
  uint64_t random = (uintptr_t)seed;
  header *own[OWN] = {0};
  size_t favourite = 48;
  for (long step = 0; step < steps; step++) {
    header **slot = &own[below(&random, OWN)];
    *slot = replace(*slot, draw_size(&random, favourite), &random);
    if (!below(&random, 3)) *slot = atomic_exchange(&shared[below(&random, COUNT(shared))], *slot);
    if (below(&random, 1000)) continue;
    /* The end of a wave empties whole slabs. */
    for (size_t index = 0; index < OWN; index++) drop(own[index]), own[index] = NULL;
    favourite = sizeof(header) + below(&random, 3000);
    /* A thread that sleeps has its slabs taken away. */
    if (!below(&random, 16)) usleep(below(&random, 300000));
    if (!seconds && !below(&random, 4)) malloc_trim(0);
    else if (!below(&random, 4)) mallinfo2();
  }
  for (size_t index = 0; index < OWN; index++)
    drop(atomic_exchange(&shared[below(&random, COUNT(shared))], own[index]));
  return NULL;
}

int main(int argc, char **argv) {
  CHECK(argc >= 3);
  uint64_t random = strtoull(argv[1], NULL, 10);
  steps = atol(argv[2]);
  if (argc > 3) alarm((seconds = atol(argv[3])) + 180);
  pthread_t threads[THREADS];
  time_t end = time(NULL) + seconds;
  for (long number = 0; number < THREADS * GENERATIONS || (seconds && time(NULL) <= end); number++) {
    if (number >= THREADS) join(threads[number % THREADS]);
    threads[number % THREADS] = start(work, (void *)below(&random, 1ul << 40));
  }
  for (int index = 0; index < THREADS; index++) join(threads[index]);
  for (size_t index = 0; index < COUNT(shared); index++) drop(shared[index]);
  malloc_trim(0);
}
