/* The program's blocks reach the C library's functions by other routes than the global scope. */
#include "check.h"

void __libc_free(void *block);
void *__libc_realloc(void *block, size_t size);

int main(void) {
  __libc_free(__libc_realloc(filled(100, 1), 5000));
  void *libc = dlopen("libc.so.6", RTLD_NOW);
  void (*libc_free)(void *) = dlsym(libc, "free");
  void *(*libc_realloc)(void *, size_t) = dlsym(libc, "realloc");
  size_t (*libc_usable_size)(void *) = dlsym(libc, "malloc_usable_size");
  for (size_t size = 8; size < 40 * MIB; size *= 3) {
    void *block = libc_realloc(filled(size, 2), 2 * size);
    CHECK(holds(block, 2, size) && libc_usable_size(block) >= 2 * size);
    libc_free(block);
  }
}
