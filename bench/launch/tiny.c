/* Makes a few small allocations and ends. With an argument, it prints its peak RSS in KiB first. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void *volatile block;

int main(int argc, char **argv) {
    (void)argv;
    for (size_t size = 16; size <= 1024; size *= 2) {
        block = malloc(size);
        memset(block, 1, size);
    }
    if (argc == 1) return 0;

    FILE *status = fopen("/proc/self/status", "r");
    char line[256];
    long peak;
    while (status && fgets(line, sizeof line, status))
        if (sscanf(line, "VmHWM: %ld", &peak) == 1) return printf("%ld\n", peak) < 0;
    return 1;
}
