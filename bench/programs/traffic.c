/* Steady traffic of one kind, for counting what a call costs: traffic KIND THREADS PAIRS. The threads share the pairs of
 * malloc and free out among them. */
#include "common.h"

enum { SLOTS = 1000, BUFFERS = 8, WAVE = 2000, MOST_THREADS = 64 };

static size_t pairs, threads, threads_started;
static const char *kind;
static pthread_barrier_t handed_over;
static void *crates[MOST_THREADS][SLOTS];

static void replace(uint64_t *random, size_t slots, size_t least, unsigned doublings) {
  void *blocks[SLOTS] = {0};
  for (size_t step = 0; step < pairs; step++) {
    void **slot = &blocks[below(random, slots)];
    free(*slot);
    *slot = present(malloc(skewed(random, least, doublings)));
  }
  for (size_t slot = 0; slot < slots; slot++) free(blocks[slot]);
}

/* Each wave takes several slabs, and empties them again. */
static void waves(uint64_t *random) {
  void *blocks[WAVE];
  for (size_t made = 0; made < pairs; made += WAVE) {
    size_t size = 96 << below(random, 2);
    for (int at = 0; at < WAVE; at++) blocks[at] = present(malloc(size));
    for (int at = 0; at < WAVE; at++) free(blocks[at]);
  }
}

/* Each thread frees what its neighbour has made. */
static void pass_on(uint64_t *random) {
  size_t own = __atomic_fetch_add(&threads_started, 1, __ATOMIC_RELAXED);
  for (size_t made = 0; made < pairs; made += SLOTS) {
    for (int at = 0; at < SLOTS; at++) crates[own][at] = present(malloc(skewed(random, 16, 4)));
    pthread_barrier_wait(&handed_over);
    for (int at = 0; at < SLOTS; at++) free(crates[(own + 1) % threads][at]);
    pthread_barrier_wait(&handed_over);
  }
}

static void *work(void *word) {
  uint64_t random = *(uint64_t *)word;
  if (!strcmp(kind, "small")) replace(&random, SLOTS, 16, 5);
  else if (!strcmp(kind, "medium")) replace(&random, BUFFERS, 33 << 10, 1);
  else if (!strcmp(kind, "waves")) waves(&random);
  else if (!strcmp(kind, "remote")) pass_on(&random);
  else exit(2);
  return NULL;
}

int main(int argc, char **argv) {
  uint64_t random = 1;
  pairs = seed_of(argc, argv, 3);
  kind = argv[1];
  threads = strtoul(argv[2], NULL, 10);
  if (!threads || threads > MOST_THREADS) return 2;
  pairs /= threads;
  pthread_barrier_init(&handed_over, NULL, threads);
  on_threads(threads, work, &random);
}
