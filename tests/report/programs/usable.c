/* Prints the usable size of a block of each size from 1 to 32 KiB. */
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>

int main(void) {
    for (size_t size = 1; size <= 32 << 10; size++) {
        void *block = malloc(size);
        printf("%zu\n", malloc_usable_size(block));
        free(block);
    }
    return 0;
}
