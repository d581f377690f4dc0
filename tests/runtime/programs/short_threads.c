/* 20,000 short threads, whose blocks outlive them: most for a while, and one of each thread's for good. */
#include "check.h"

enum { THREADS = 20000 };
static const size_t sizes[] = {24, 80, 700, 4360};
static void *recent[100][COUNT(sizes)];

static void *work(void *number) {
  void **blocks = recent[(uintptr_t)number % COUNT(recent)];
  for (size_t index = 0; index < COUNT(sizes); index++) {
    CHECK(!blocks[index] || holds(blocks[index], index, sizes[index]));
    free(blocks[index]);
    blocks[index] = filled(sizes[index], index);
  }
  return filled(16, 1);
}

int main(void) {
  long long settled = 0;
  for (uintptr_t number = 0; number < THREADS; number += 4) {
    pthread_t threads[4];
    for (size_t index = 0; index < COUNT(threads); index++) threads[index] = start(work, (void *)(number + index));
    for (size_t index = 0; index < COUNT(threads); index++) join(threads[index]);
    if (number == THREADS / 4) settled = rss();
  }
  CHECK_BELOW(rss() - settled, 12 * MIB);
}
