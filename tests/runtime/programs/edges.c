/* Zero sizes, impossible sizes and bad alignments get the answers that the running glibc gives. */
#include "check.h"
#include <gnu/libc-version.h>

#define REFUSED(call, code) (errno = 0, CHECK(!(call)), CHECK(errno == (code)))

static const size_t real_sizes[] = {1, 80, 5000, 100 * KIB, 20 * MIB};

static void zero_sizes(void) {
  void *blocks[] = {malloc(0), malloc(0), calloc(0, 8), calloc(SIZE_MAX, 0), realloc(NULL, 0), aligned_alloc(64, 0)};
  for (size_t index = 0; index < COUNT(blocks); index++) {
    CHECK(blocks[index]);
    for (size_t other = 0; other < index; other++) CHECK(blocks[index] != blocks[other]);
  }
  for (size_t index = 0; index < COUNT(blocks); index++) free(blocks[index]);
  free(NULL);
  CHECK(malloc_usable_size(NULL) == 0);

  long long before = rss();
  for (int round = 0; round < 30000; round++) CHECK(!realloc(filled(5000, 1), 0));
  CHECK_BELOW(rss() - before, 64 * MIB);
}

static void impossible(size_t size) {
  REFUSED(malloc(size), ENOMEM);
  REFUSED(calloc(1, size), ENOMEM);
  REFUSED(valloc(size), ENOMEM);
  REFUSED(pvalloc(size), ENOMEM);
  for (size_t alignment = 16; alignment <= 64 * MIB; alignment *= 4) {
    void *untouched = &size;
    REFUSED(memalign(alignment, size), ENOMEM);
    REFUSED(aligned_alloc(alignment, size), ENOMEM);
    CHECK(posix_memalign(&untouched, alignment, size) == ENOMEM && untouched == &size);
  }
}

static void failed_realloc_keeps_the_block(const size_t *sizes, size_t count) {
  for (size_t index = 0; index < COUNT(real_sizes); index++) {
    void *block = filled(real_sizes[index], 7);
    for (size_t each = 0; each < count; each++) REFUSED(realloc(block, sizes[each]), ENOMEM);
    REFUSED(reallocarray(block, SIZE_MAX / 2 + 2, 2), ENOMEM);
    CHECK(holds(block, 7, real_sizes[index]) && malloc_usable_size(block) >= real_sizes[index]);
    free(block);
  }
}

static void bad_alignments(void) {
  static const size_t odd[] = {0, 1, 4, 12, 24, 48, 1000, 4097};
  for (size_t index = 0; index < COUNT(odd); index++) {
    void *block = NULL;
    CHECK(posix_memalign(&block, odd[index], 8) == EINVAL && !block);
    size_t rounded = least_alignment();
    while (rounded < odd[index]) rounded *= 2;
    int is_refused = strverscmp(gnu_get_libc_version(), "2.38") >= 0 && __builtin_popcountl(odd[index]) != 1;
    if (is_refused) REFUSED(aligned_alloc(odd[index], 8), EINVAL);
    void *blocks[] = {memalign(odd[index], 8), (is_refused ? memalign : aligned_alloc)(odd[index], 8)};
    for (size_t each = 0; each < COUNT(blocks); each++) {
      CHECK(blocks[each] && (uintptr_t)blocks[each] % rounded == 0);
      free(blocks[each]);
    }
  }
  REFUSED(memalign(SIZE_MAX / 2 + 2, 8), EINVAL);
  REFUSED(memalign(SIZE_MAX / 2 + 1, 8), ENOMEM);
  REFUSED(memalign(SIZE_MAX / 2 + 1, SIZE_MAX / 2), ENOMEM);
}

static void free_keeps_errno(void) {
  for (size_t index = 1; index < COUNT(real_sizes); index++) {
    void *blocks = chain(real_sizes[index], 20 * MIB);
    errno = EDOM;
    free_chain(blocks);
    CHECK(errno == EDOM);
  }
}

int main(void) {
  static const size_t sizes[] = {SIZE_MAX, SIZE_MAX - 7, SIZE_MAX - 15, SIZE_MAX - 4095, SIZE_MAX - 3 * MIB,
                                 PTRDIFF_MAX, SIZE_MAX / 2 + 1, 1ul << 62, 1ul << 48, (1ul << 48) + 80};
  zero_sizes();
  for (size_t index = 0; index < COUNT(sizes); index++) impossible(sizes[index]);
  failed_realloc_keeps_the_block(sizes, COUNT(sizes));
  volatile size_t half = (size_t)1 << 32;
  REFUSED(calloc(half, half), ENOMEM);
  REFUSED(calloc(half + 1, half), ENOMEM);
  bad_alignments();
  free_keeps_errno();
}
