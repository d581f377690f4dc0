/* Prints whether a library was preloaded for it. With OWN defined, it has an allocator of that name. */
#include <stdio.h>
#include <stdlib.h>

#ifdef OWN
void *__libc_malloc(size_t size);
void *OWN(size_t size) { return __libc_malloc(size); }
#endif

int main(void) { return printf(getenv("LD_PRELOAD") ? "preloaded" : "alone") < 0; }
