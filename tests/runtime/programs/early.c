/* Allocates before any constructor has run and before libc has its environment, and after every destructor. Prints the
 * usable size of a 4,360-byte block, which shows whether the config was still loaded. */
#include "check.h"

static const size_t sizes[] = {24, 80, 4360, 100 * KIB, 20 * MIB};
static void *blocks[COUNT(sizes)];

static void replace_blocks(void) {
  for (size_t index = 0; index < COUNT(sizes); index++) {
    CHECK(!blocks[index] || malloc_usable_size(blocks[index]) >= sizes[index]);
    CHECK(!blocks[index] || holds(blocks[index], 9, sizes[index]));
    free(realloc(blocks[index], sizes[index] + 100));
    blocks[index] = filled(sizes[index], 9);
  }
}
__attribute__((section(".preinit_array"), used)) static void (*const early)(void) = replace_blocks;

/* libc flushes its streams after the destructors. */
static ssize_t flush(void *cookie, const char *bytes, size_t size) {
  replace_blocks();
  return size;
}

int main(void) {
  replace_blocks();
  printf("%zu\n", malloc_usable_size(malloc(4360)));
  fputc('x', fopencookie(NULL, "w", (cookie_io_functions_t){.write = flush}));
}
