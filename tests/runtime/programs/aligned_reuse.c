/* Blocks with large alignments replace one another at random. Once the heap has settled, they cost few page faults. */
#include "check.h"

int main(void) {
  static const size_t shapes[][2] = {{64 * KIB, 64 * KIB}, {2 * MIB, 2 * MIB}, {64 * KIB, 256}, {4096, 40000}};
  static void *blocks[100];
  uint64_t random = 1;
  long long settled = 0;
  for (int step = 0; step < 4000; step++) {
    const size_t *shape = shapes[below(&random, COUNT(shapes))];
    void **slot = &blocks[below(&random, COUNT(blocks))];
    free(*slot);
    CHECK(!posix_memalign(slot, shape[0], shape[1]));
    memset(*slot, 1, shape[1]);
    if (step == 1000) settled = page_faults();
  }
  CHECK_BELOW(page_faults() - settled, 30000);
}
