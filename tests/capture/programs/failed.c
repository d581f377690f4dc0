// Five calls that fail, and the two blocks that must outlast them.
#include <stdint.h>
#include <stdlib.h>

int main(void) {
    volatile size_t huge = SIZE_MAX / 2;
    void *kept = malloc(1001), *aligned;
    if (posix_memalign(&aligned, 64, 1003) != 0) return 1;
    if (malloc(huge) || calloc(huge, 4) || realloc(kept, huge)) return 1;
    if (posix_memalign(&aligned, 3, 1005) == 0 || posix_memalign(&aligned, 64, huge) == 0) return 1;
    free(kept);
    free(aligned);
}
