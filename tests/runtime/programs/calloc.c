/* A huge calloc costs no memory until it is touched, and reused memory is zero. */
#include "check.h"

int main(void) {
  for (int round = 0; round < 20; round++) {
    size_t size = 1024 * MIB - round % 2 * MIB;
    char *block = calloc(size, 1);
    CHECK(block && !block[0] && !block[size / 2] && !block[size - 1]);
    block[0] = block[size / 2] = block[size - 1] = 1;
    free(block);
  }
  CHECK_BELOW(peak_rss(), 48 * MIB);

  for (size_t size = 8; size < 24 * MIB; size += size / 2) {
    void *blocks[64];
    size_t count = size < 64 * KIB ? COUNT(blocks) : 2;
    for (size_t index = 0; index < count; index++) blocks[index] = filled(size, 0xff);
    for (size_t index = 0; index < count; index++) free(blocks[index]);
    if (size % 3 == 0) malloc_trim(0);
    for (size_t index = 0; index < count; index++) {
      CHECK((blocks[index] = calloc(1, size)) && holds(blocks[index], 0, size));
      memset(blocks[index], 0xff, size);
    }
    for (size_t index = 0; index < count; index++) free(blocks[index]);
  }

  /* The kernel refuses to take locked pages back, so they keep their contents. */
  void *locked = filled(MIB, 0xff);
  mlock(locked, MIB);
  free(locked);
  malloc_trim(0);
  for (int index = 0; index < 16; index++) CHECK(holds(calloc(1, MIB), 0, MIB));
}
