// parser [ITEMS]: three callers of one wrapper, one of them inlined, and a large buffer.
#include <stdlib.h>

#define APART __attribute__((noinline))
APART static void *xmalloc(size_t size) {
    void *block = malloc(size);
    if (!block) abort();
    return block;
}

static inline __attribute__((always_inline)) void *make_node(void) { return xmalloc(72); }
APART static void make_name(void) { free(xmalloc(24)); }
APART static void make_value(void) { free(xmalloc(24)); }

APART static void parse(long items) {
    void **last = NULL;
    for (long i = 0; i < items; i++) {
        void **node = make_node();
        *node = last, last = node;
        make_name();
        if (i % 3 == 0) make_value();
    }
    for (void **next; last; last = next) next = *last, free(last);
}

int main(int argc, char **argv) {
    void *buffer = malloc(100000);
    parse(argc > 1 ? atol(argv[1]) : 300);
    free(realloc(buffer, 200000));
}
