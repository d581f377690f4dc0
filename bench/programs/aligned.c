/* Blocks of 64 bytes to 256 KiB, aligned to between 32 bytes and 64 KiB, are replaced at random: aligned SEED. */
#include "common.h"

enum { BLOCKS = 500, STEPS = 1000000 };

int main(int argc, char **argv) {
  uint64_t random = seed_of(argc, argv, 1), sum = 0;
  static unsigned char *blocks[BLOCKS];
  for (int step = 0; step < STEPS; step++) {
    unsigned char **slot = &blocks[below(&random, BLOCKS)];
    size_t size = skewed(&random, 64, 12);
    if (*slot) sum += **slot;
    free(*slot);
    if (posix_memalign((void **)slot, 32 << below(&random, 12), size)) return 1;
    for (size_t at = 0; at < size; at += 4096) (*slot)[at] = step;
  }
  printf("%" PRIu64 "\n", sum);
}
