/* Address space that the heap no longer needs is the program's again: address_space free|trim|limit|limited. With `limit`
 * it sets a limit of 256 MiB itself, and with `limited` it was started under one. */
#include "check.h"

static void fill_and_free(size_t size, size_t bytes) {
  void *head = NULL;
  for (size_t left = bytes / size; left--;) {
    void **block = malloc(size);
    CHECK(block);
    *block = head;
    head = block;
  }
  free_chain(head);
}

int main(int argc, char **argv) {
  if (!strncmp(argv[1], "limit", 5)) {
    if (!argv[1][5]) CHECK(!setrlimit(RLIMIT_AS, &(struct rlimit){256 * MIB, 256 * MIB}));
    for (size_t size = 256; size <= 4 * MIB; size *= 128) {
      fill_and_free(size, 160 * MIB);
      void *own = mmap(NULL, 200 * MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
      CHECK(own != MAP_FAILED && !munmap(own, 200 * MIB));
    }
    return 0;
  }
  int trims = !strcmp(argv[1], "trim");
  for (int round = 0; round < 3; round++) {
    fill_and_free(4 * MIB, 4096 * MIB);
    if (trims) malloc_trim(0);
    CHECK_BELOW(status_bytes("VmSize:"), (trims ? 64 : 256) * MIB);
  }
}
