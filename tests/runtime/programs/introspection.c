/* mallinfo2, mallopt, malloc_trim, malloc_info and malloc_stats describe and steer the heap that is in use. */
#include "check.h"

static long long in_use(void) {
  struct mallinfo2 heap = mallinfo2();
  CHECK(heap.uordblks <= heap.arena && heap.fordblks <= heap.arena);
  return heap.uordblks + heap.hblkhd;
}

int main(void) {
  static const size_t sizes[] = {256, 100 * KIB, 40 * MIB};
  long long before = in_use();
  for (size_t index = 0; index < COUNT(sizes); index++) {
    void *blocks = chain(sizes[index], 40 * MIB);
    CHECK_BELOW(llabs(in_use() - before - 44 * (long long)MIB), 6 * MIB);
    free_chain(blocks);
    CHECK_BELOW(in_use() - before, 4 * MIB);
  }

  CHECK(mallopt(M_ARENA_MAX, 1) == 1 && mallopt(M_MMAP_THRESHOLD, MIB) == 1);
  CHECK(mallopt(M_TRIM_THRESHOLD, 1024 * MIB) == 1);
  void *blocks = chain(256, 100 * MIB);
  malloc_stats();
  free_chain(blocks);
  CHECK(rss() > 100 * MIB);
  CHECK(malloc_trim(0) == 1);
  CHECK_BELOW(rss(), 32 * MIB);
  CHECK(malloc_info(0, stdout) == 0);
}
