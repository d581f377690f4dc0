/* Batches of 16 to 4,095 blocks of one size are made, and freed in the same order or the opposite one: batches SEED. */
#include "common.h"

enum { ALLOCATIONS = 40000000, MOST = 4096 };

int main(int argc, char **argv) {
  uint64_t random = seed_of(argc, argv, 1), sum = 0;
  static uint64_t *blocks[MOST];
  for (size_t made = 0; made < ALLOCATIONS;) {
    size_t size = 16 << below(&random, 4), count = skewed(&random, 16, 8), is_reversed = below(&random, 2);
    for (size_t at = 0; at < count; at++) *(blocks[at] = present(malloc(size))) = made++;
    for (size_t at = 0; at < count; at++) {
      uint64_t *block = blocks[is_reversed ? count - 1 - at : at];
      sum += *block;
      free(block);
    }
  }
  printf("%" PRIu64 "\n", sum);
}
