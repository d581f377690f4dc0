/* 1,000 threads sit idle with a few blocks each. */
#include "check.h"

static pthread_barrier_t barrier;

static void *idle(void *unused) {
  void *blocks[] = {filled(24, 1), filled(80, 1), filled(200, 1), filled(1000, 1), filled(4360, 1)};
  pthread_barrier_wait(&barrier);
  pthread_barrier_wait(&barrier);
  for (size_t index = 0; index < COUNT(blocks); index++) free(blocks[index]);
  return unused;
}

int main(void) {
  static pthread_t threads[1000];
  pthread_attr_t small_stack;
  CHECK(!pthread_attr_init(&small_stack) && !pthread_attr_setstacksize(&small_stack, 256 * KIB));
  pthread_barrier_init(&barrier, NULL, COUNT(threads) + 1);
  for (size_t index = 0; index < COUNT(threads); index++)
    CHECK(!pthread_create(&threads[index], &small_stack, idle, NULL));
  pthread_barrier_wait(&barrier);
  CHECK_BELOW(rss(), 96 * MIB);
  pthread_barrier_wait(&barrier);
  for (size_t index = 0; index < COUNT(threads); index++) join(threads[index]);
}
