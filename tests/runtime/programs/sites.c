/* Two call sites take turns to allocate one size. Prints whether their blocks lie `apart` or `mixed`, for each way to
 * allocate, and then a block's usable size after each site has made it grow. Also built as a plugin. */
#include "check.h"

#define SITE(name, call)                                                                                               \
  __attribute__((noipa)) static void *name(void *old, size_t size) {                                                   \
    void *block = call;                                                                                                \
    CHECK(block);                                                                                                      \
    return block;                                                                                                      \
  }

/* A wrapper whose frame is 32 bytes, counting the return address that its call pushes. */
void *wrapper(size_t size);
__asm__(".text\n.type wrapper, @function\nwrapper: sub $24, %rsp\ncall malloc@PLT\nadd $24, %rsp\nret");

SITE(chosen_malloc, malloc(size))
SITE(other_malloc, malloc(size))
SITE(chosen_calloc, calloc(1, size))
SITE(other_calloc, calloc(1, size))
SITE(chosen_wrapped, wrapper(size))
SITE(other_wrapped, wrapper(size))
SITE(chosen_realloc, realloc(old, size))
SITE(other_realloc, realloc(old, size))

/* operator new, which the preload supplies. */
void *_Znwm(size_t size) __attribute__((weak));
SITE(chosen_new, _Znwm(size))
SITE(other_new, _Znwm(size))

typedef void *site(void *, size_t);

static const char *placement(site *chosen, site *other) {
  enum { BLOCKS = 600, WARM_UP = 100 };
  uintptr_t pages[2][BLOCKS];
  for (int index = 0; index < BLOCKS; index++) {
    pages[0][index] = (uintptr_t)chosen(NULL, 80) / 4096;
    pages[1][index] = (uintptr_t)other(NULL, 80) / 4096;
  }
  for (int left = WARM_UP; left < BLOCKS; left++)
    for (int right = WARM_UP; right < BLOCKS; right++)
      if (pages[0][left] == pages[1][right]) return "mixed";
  return "apart";
}

static size_t grown(site *grow) { return malloc_usable_size(grow(grow(malloc(16), 100), 1024)); }

static void *report(void *unused) {
  printf("malloc %s, ", placement(chosen_malloc, other_malloc));
  printf("calloc %s, ", placement(chosen_calloc, other_calloc));
  printf("new %s, ", placement(chosen_new, other_new));
  printf("realloc %s, ", placement(chosen_realloc, other_realloc));
  printf("wrapped %s, ", placement(chosen_wrapped, other_wrapped));
  printf("grown to %zu and %zu\n", grown(chosen_realloc), grown(other_realloc));
  return unused;
}

/* The runtime does not look through a wrapper whose frame crosses a page. Unlike the main stack, a thread's starts at
 * the same place in its page in every run. */
void exercise(void) { join(start(report, NULL)); }

int main(void) { exercise(); }
