// One allocation under 40 frames of half a KiB each.
#include <stdlib.h>

__attribute__((noipa)) static int descend(int depth) {
    volatile char padding[500] = {0};
    if (depth == 1) free(malloc(1001));
    else descend(depth - 1);
    return padding[depth];
}

int main(void) { return descend(40) != 0; }
