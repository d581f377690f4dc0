/* Two threads each replace random blocks in a working set of their own. Most blocks are small, and a few have some
 * kilobytes: replace BLOCKS SEED. */
#include "common.h"

enum { THREADS = 2, STEPS = 12000000, CHOICES = 1 << 14 };

static size_t count;
static unsigned sizes[CHOICES];

static void *work(void *state) {
  uint64_t random = *(uint64_t *)state, sum = 0;
  unsigned char **blocks = present(calloc(count, sizeof *blocks));
  /* A large working set waits for memory, and takes fewer steps in the same time. */
  for (size_t step = 0; step < STEPS / (1 + count / 200000); step++) {
    uint64_t bits = draw(&random);
    unsigned char **slot = &blocks[(bits >> 32) * count >> 32];
    if (*slot) sum += **slot;
    free(*slot);
    *slot = present(malloc(sizes[bits % CHOICES]));
    **slot = step;
  }
  for (size_t slot = 0; slot < count; slot++) free(blocks[slot]);
  free(blocks);
  *(uint64_t *)state = sum;
  return NULL;
}

int main(int argc, char **argv) {
  uint64_t random = seed_of(argc, argv, 2);
  if (!(count = strtoul(argv[1], NULL, 10))) return 2;
  /* Each doubling, from 8 bytes to 16 KiB, is half as likely as the last. */
  for (int choice = 0; choice < CHOICES; choice++)
    sizes[choice] = skewed(&random, 8 << __builtin_ctzll(draw(&random) | 1 << 10), 1);
  printf("%" PRIu64 "\n", on_threads(THREADS, work, &random));
}
