/* A program with the four functions that glibc asks of a replacement. They serve it from an arena, or with -DWRAPPER
 * count its calls and pass them on. Prints the usable size of a block of 4360 bytes from the next allocator. */
#include "check.h"

static int resized, freed;

#ifdef WRAPPER
#define NEXT(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))
void *malloc(size_t size) { return NEXT(malloc)(size); }
void *calloc(size_t count, size_t each) { return NEXT(calloc)(count, each); }
void *realloc(void *block, size_t size) { return resized++, NEXT(realloc)(block, size); }
void free(void *block) { freed++, NEXT(free)(block); }
#else
static _Alignas(16) char arena[1 << 20];
static size_t used;
void *malloc(size_t size) { return arena + (used += (size + 15) / 16 * 16) - (size + 15) / 16 * 16; }
void *calloc(size_t count, size_t each) { return malloc(count * each); }
void *realloc(void *block, size_t size) { return resized++, memmove(malloc(size), block ? block : arena, size); }
void free(void *block) { freed++, CHECK(!block || (size_t)((char *)block - arena) < sizeof arena); }
#endif

int main(void) {
  free(reallocarray(reallocarray(NULL, 10, 8), 100, 8));
  CHECK(resized == 2 && freed == 1);
  static const char *const sized[] = {"free_sized", "free_aligned_sized"};
  for (size_t index = 0; index < COUNT(sized); index++) {
    void (*drop)(void *, size_t, size_t) = dlsym(RTLD_DEFAULT, sized[index]);
    int before = freed;
    if (drop) drop(malloc(16), 16, 16), CHECK(freed == before + 1);
  }
  printf("%zu\n", malloc_usable_size(memalign(16, 4360)));
}
