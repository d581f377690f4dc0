// Prints the nanoseconds that a malloc and its free take, over as many pairs as the argument says.
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static double time_pairs(long pairs) {
    struct timespec start, end;
    clock_gettime(CLOCK_MONOTONIC, &start);
    for (long i = 0; i < pairs; i++) {
        void *volatile block = malloc(64);
        free(block);
    }
    clock_gettime(CLOCK_MONOTONIC, &end);
    return ((end.tv_sec - start.tv_sec) * 1e9 + (end.tv_nsec - start.tv_nsec)) / pairs;
}

int main(int count, char **words) {
    long pairs = count > 1 ? atol(words[1]) : 1000000;
    // The first calls of a recording all have their stacks taken.
    time_pairs(pairs < 40000 ? pairs : 40000);
    printf("%.1f\n", time_pairs(pairs));
}
