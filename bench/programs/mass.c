/* Mass allocation. Each round fills 48 MiB with blocks of 8 bytes to 4 KiB whose sizes follow a beta distribution, and
 * then reads and frees them all: mass ALPHA BETA SEED. */
#include "common.h"

enum { ROUNDS = 10, VOLUME = 48 << 20, LEAST = 8, MOST = 4096, SIZES = 1 << 14, MAX_SHAPE = 32 };

/* The a-th least of a + b - 1 uniform numbers follows Beta(a, b). */
static int beta_size(uint64_t *random, int alpha, int beta) {
  int uniform[2 * MAX_SHAPE], count = alpha + beta - 1;
  for (int index = 0; index < count; index++) uniform[index] = LEAST + below(random, MOST - LEAST + 1);
  for (int rank = 0; rank < alpha; rank++)
    for (int index = rank + 1; index < count; index++)
      if (uniform[index] < uniform[rank]) {
        int less = uniform[index];
        uniform[index] = uniform[rank];
        uniform[rank] = less;
      }
  return uniform[alpha - 1];
}

int main(int argc, char **argv) {
  uint64_t random = seed_of(argc, argv, 3), sum = 0;
  int alpha = atoi(argv[1]), beta = atoi(argv[2]);
  if (alpha < 1 || beta < 1 || alpha > MAX_SHAPE || beta > MAX_SHAPE) return 2;
  static uint16_t sizes[SIZES];
  static unsigned char *blocks[VOLUME / LEAST];
  for (int index = 0; index < SIZES; index++) sizes[index] = beta_size(&random, alpha, beta);

  for (int round = 0; round < ROUNDS; round++) {
    size_t count = 0;
    for (size_t volume = 0, size; volume < VOLUME; volume += size) {
      size = sizes[below(&random, SIZES)];
      blocks[count++] = memset(present(malloc(size)), size, size);
    }
    for (size_t index = 0; index < count; index++) {
      sum += blocks[index][0];
      free(blocks[index]);
    }
  }
  printf("%" PRIu64 "\n", sum);
}
