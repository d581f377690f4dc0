/* Two producers fill crates with small blocks, and two consumers free them: relay SEED. */
#include "common.h"

enum { PAIRS = 2, CRATES = 3000, BLOCKS = 2048, WAITING = 32 };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static uint64_t **crates[WAITING];
static size_t shipped, received, threads_started;

static uint64_t produce(void) {
  for (int made = 0; made < CRATES; made++) {
    uint64_t **crate = present(malloc(BLOCKS * sizeof *crate));
    for (int at = 0; at < BLOCKS; at++) *(crate[at] = present(malloc(64))) = at;
    pthread_mutex_lock(&lock);
    while (shipped - received == WAITING) pthread_cond_wait(&changed, &lock);
    crates[shipped++ % WAITING] = crate;
    pthread_cond_broadcast(&changed);
    pthread_mutex_unlock(&lock);
  }
  return 0;
}

static uint64_t consume(void) {
  uint64_t sum = 0;
  for (int taken = 0; taken < CRATES; taken++) {
    pthread_mutex_lock(&lock);
    while (shipped == received) pthread_cond_wait(&changed, &lock);
    uint64_t **crate = crates[received++ % WAITING];
    pthread_cond_broadcast(&changed);
    pthread_mutex_unlock(&lock);
    for (int at = 0; at < BLOCKS; at++) {
      sum += *crate[at];
      free(crate[at]);
    }
    free(crate);
  }
  return sum;
}

static void *work(void *state) {
  *(uint64_t *)state = __atomic_fetch_add(&threads_started, 1, __ATOMIC_RELAXED) % 2 ? consume() : produce();
  return NULL;
}

int main(int argc, char **argv) {
  uint64_t random = seed_of(argc, argv, 1);
  printf("%" PRIu64 "\n", on_threads(2 * PAIRS, work, &random));
}
