/* 400 MiB are freed, and the program makes no further call: release idle|trim WHO, where WHO made the blocks and is
 * `self`, a thread that has `exited`, or one that is `waiting`. */
#include "check.h"

static const size_t sizes[] = {256, 4360, 20000, 100 * KIB};
static void *chains[COUNT(sizes)];
static pthread_barrier_t made;

static void *make(void *then_wait) {
  for (size_t index = 0; index < COUNT(sizes); index++) chains[index] = chain(sizes[index], 100 * MIB);
  while (then_wait) pthread_barrier_wait(&made);
  return NULL;
}

int main(int argc, char **argv) {
  CHECK(argc == 3 && !pthread_barrier_init(&made, NULL, 2));
  if (!strcmp(argv[2], "self")) {
    make(NULL);
  } else if (!strcmp(argv[2], "exited")) {
    join(start(make, NULL));
  } else {
    start(make, &made);
    pthread_barrier_wait(&made);
  }
  for (size_t index = 0; index < COUNT(sizes); index++) free_chain(chains[index]);
  if (!strcmp(argv[1], "idle")) {
    CHECK_BELOW(rss(), 400 * MIB / 3);
  } else {
    malloc_trim(0);
    CHECK_BELOW(rss(), 32 * MIB);
  }
}
