/* Threads replace random blocks of 8 to 1,000 bytes for a while, and then leave their blocks to new threads. The main
 * thread made the first ones: handover SEED. */
#include "common.h"

enum { THREADS = 2, BLOCKS = 5000, GENERATIONS = 40, STEPS = 40 * BLOCKS };

static struct estate {
  unsigned char *blocks[BLOCKS];
  uint64_t random, sum;
} __attribute__((aligned(64))) estates[THREADS];

static void renew(struct estate *estate, unsigned char **slot) {
  size_t size = 8 + below(&estate->random, 993);
  if (*slot) estate->sum += **slot;
  free(*slot);
  *slot = present(malloc(size));
  **slot = size;
}

static void *work(void *inherited) {
  struct estate *estate = inherited;
  for (int step = 0; step < STEPS; step++) renew(estate, &estate->blocks[below(&estate->random, BLOCKS)]);
  return NULL;
}

int main(int argc, char **argv) {
  uint64_t random = seed_of(argc, argv, 1), sum = 0;
  for (int thread = 0; thread < THREADS; thread++) estates[thread].random = draw(&random);
  for (int block = 0; block < THREADS * BLOCKS; block++)
    renew(&estates[block % THREADS], &estates[block % THREADS].blocks[block / THREADS]);
  for (int generation = 0; generation < GENERATIONS; generation++) {
    pthread_t threads[THREADS];
    for (int thread = 0; thread < THREADS; thread++)
      if (pthread_create(&threads[thread], NULL, work, &estates[thread])) return 1;
    for (int thread = 0; thread < THREADS; thread++) pthread_join(threads[thread], NULL);
  }
  for (int thread = 0; thread < THREADS; thread++) sum += estates[thread].sum;
  printf("%" PRIu64 "\n", sum);
}
