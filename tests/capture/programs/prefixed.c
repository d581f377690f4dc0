// A program with an allocator of its own, whose functions' names start with PREFIX.
#include <stddef.h>

#define JOIN(prefix, name) prefix##name
#define NAMED(prefix, name) JOIN(prefix, name)

static char heap[1 << 20];
static size_t used, frees;

__attribute__((noipa)) void *NAMED(PREFIX, malloc)(size_t size) {
    if (size > sizeof heap - used) return NULL;
    used += size;
    return heap + used - size;
}

__attribute__((noipa)) void NAMED(PREFIX, free)(void *block) { frees += block != NULL; }

int main(void) {
    for (int i = 0; i < 30; i++) NAMED(PREFIX, free)(NAMED(PREFIX, malloc)(1001));
    return frees != 30;
}
