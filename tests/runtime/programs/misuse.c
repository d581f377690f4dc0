/* Prints the address of a block, and misuses it: misuse KIND SIZE. */
#include "check.h"

static void *release(void *block) {
  free(block);
  return NULL;
}

static void *release_with_a_repeat(void *blocks) {
  for (const char *index = "0121"; *index; index++) free(((void **)blocks)[*index - '0']);
  return NULL;
}

__attribute__((noipa)) void commit_fault(const char *kind, char *block, size_t size) {
  if (!strcmp(kind, "twice")) {
    free(block);
    free(block);
  } else if (!strcmp(kind, "twice-apart")) {
    void *other = malloc(size);
    free(block);
    free(other);
    free(block);
  } else if (!strcmp(kind, "twice-elsewhere")) {
    join(start(release, block));
    free(block);
  } else if (!strcmp(kind, "twice-among-neighbours")) {
    join(start(release_with_a_repeat, (void *[]){block, malloc(size), malloc(size)}));
  } else if (!strcmp(kind, "realloc-freed")) {
    free(block);
    block = realloc(block, 2 * size);
  } else if (!strcmp(kind, "interior") || !strcmp(kind, "stack") || !strcmp(kind, "static")) {
    free(block);
  } else if (!strcmp(kind, "overrun")) {
    block[size] ^= 1;
    free(block);
  } else if (!strcmp(kind, "write-freed")) {
    free(block);
    block[size / 2] ^= 1;
    for (size_t total = 0; total < 32 * MIB; total += size) free(malloc(size));
  } else {
    FAIL("no fault is named %s", kind);
  }
}

int main(int argc, char **argv) {
  CHECK(argc == 3 && !setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}));
  size_t size = atol(argv[2]);
  filled(size, 1);
  char *block = filled(size, 1);
  static _Alignas(16) char in_module[64];
  _Alignas(16) char on_stack[64];
  if (!strcmp(argv[1], "interior")) block += 16;
  if (!strcmp(argv[1], "stack")) block = on_stack;
  if (!strcmp(argv[1], "static")) block = in_module;
  printf("%p\n", block);
  fflush(stdout);
  commit_fault(argv[1], block, size);
}
