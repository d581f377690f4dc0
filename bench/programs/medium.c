/* Each thread replaces a few private buffers of 33 to 256 KiB, and touches their ends: medium THREADS SEED. */
#include "common.h"

enum { BUFFERS = 8, STEPS = 6000000 };

static size_t threads;

static void *work(void *state) {
  uint64_t random = *(uint64_t *)state, sum = 0;
  unsigned char *buffers[BUFFERS] = {0};
  for (size_t step = 0; step < STEPS / threads; step++) {
    unsigned char **slot = &buffers[below(&random, BUFFERS)];
    size_t size = 1024 + skewed(&random, 32 << 10, 3);
    if (*slot) sum += **slot;
    free(*slot);
    *slot = present(malloc(size));
    (*slot)[0] = (*slot)[size - 1] = step;
  }
  for (int slot = 0; slot < BUFFERS; slot++) free(buffers[slot]);
  *(uint64_t *)state = sum;
  return NULL;
}

int main(int argc, char **argv) {
  uint64_t random = seed_of(argc, argv, 2);
  if (!(threads = strtoul(argv[1], NULL, 10))) return 2;
  printf("%" PRIu64 "\n", on_threads(threads, work, &random));
}
