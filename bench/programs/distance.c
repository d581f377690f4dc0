/* Each block, of 16 to 255 bytes, is freed a fixed number of allocations after it was made: distance DISTANCE SEED. */
#include "common.h"

enum { ALLOCATIONS = 16000000 };

int main(int argc, char **argv) {
  uint64_t random = seed_of(argc, argv, 2), sum = 0;
  size_t distance = strtoul(argv[1], NULL, 10), oldest = 0;
  if (!distance) return 2;
  uint64_t **blocks = present(calloc(distance, sizeof *blocks));
  for (uint64_t step = 0; step < ALLOCATIONS; step++) {
    if (blocks[oldest]) sum += *blocks[oldest];
    free(blocks[oldest]);
    size_t size = skewed(&random, 16, 4);
    uint64_t *block = blocks[oldest] = present(malloc(size));
    block[size / sizeof *block - 1] = step;
    block[0] = size;
    if (++oldest == distance) oldest = 0;
  }
  printf("%" PRIu64 "\n", sum);
}
