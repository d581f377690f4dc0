/* Blocks from glibc's own malloc reach free, realloc and malloc_usable_size. */
#include "check.h"

static void *exercise(void *libc) {
  void *(*libc_malloc)(size_t) = dlsym(libc, "malloc");
  size_t (*libc_usable_size)(void *) = dlsym(libc, "malloc_usable_size");
  struct mallinfo (*libc_mallinfo)(void) = dlsym(libc, "mallinfo");
  CHECK(libc_malloc != malloc);
  for (int round = 0; round < 20; round++)
    for (size_t size = 8; size < 3 * MIB; size *= 3) {
      free(filled(size, 1));
      void *block = memset(libc_malloc(size), 3, size);
      CHECK(malloc_usable_size(block) == libc_usable_size(block));
      CHECK((block = realloc(block, 2 * size)) && holds(block, 3, size));
      free(block);
      CHECK((block = realloc(memset(libc_malloc(size), 4, size), size / 2)) && holds(block, 4, size / 2));
      free(block);
      CHECK(!realloc(libc_malloc(size), 0));
      free(libc_malloc(size));
    }
  /* glibc maps this one, perhaps where a block of ours has just been. */
  free(malloc(40 * MIB));
  free(libc_malloc(40 * MIB));
  struct mallinfo left = libc_mallinfo();
  CHECK_BELOW(left.uordblks + left.hblkhd, MIB);
  return NULL;
}

int main(void) {
  void *libc = dlopen("libc.so.6", RTLD_NOW | RTLD_NOLOAD);
  exercise(libc);
  join(start(exercise, libc));
}
