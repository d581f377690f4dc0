/* 150,000 large blocks, never touched, of which every other one is freed. The kernel allows 65,530 mappings. */
#include "check.h"

int main(void) {
  static void *blocks[150000];
  for (size_t index = 0; index < COUNT(blocks); index++) {
    CHECK(blocks[index] = malloc(132 * KIB));
    if (index % 1000 == 0) CHECK_BELOW(rss(), 1024 * MIB);
  }
  for (size_t index = 0; index < COUNT(blocks); index += 2) free(blocks[index]);
  malloc_trim(0);
  FILE *maps = fopen("/proc/self/maps", "r");
  long mappings = 0;
  for (int byte; (byte = getc(maps)) != EOF;) mappings += byte == '\n';
  CHECK_BELOW(mappings, 65530 / 4);
}
