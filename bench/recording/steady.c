// Allocates without rest: 24, 72, 200 and 520 bytes in the shares 50, 30, 15 and 5%. The argument is how many steps of
// other work go with each allocation.
//
// For each line on standard input it prints two figures about the time since the last: allocations a second in all, and
// in the batches that met no breakpoint in malloc. Their ratio does not drift with the machine's speed.
#include <dlfcn.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { BATCH = 256 };

static _Atomic int asked;

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

static void *listen(void *unused) {
    while (getchar() != EOF) asked = 1;
    exit(0);
}

int main(int count, char **words) {
    static void *blocks[BATCH];
    volatile uint64_t *prologue = dlsym(RTLD_DEFAULT, "malloc"), untouched = *prologue;
    int work = count > 1 ? atoi(words[1]) : 0;
    uint64_t random = 1;
    pthread_t listener;
    pthread_create(&listener, NULL, listen, NULL);
    for (;;) {
        double start = now(), last = start, probed = 0;
        long batches = 0, unprobed = 0;
        do {
            int met = 0;
            for (int i = 0; i < BATCH; i++) {
                for (int step = 0; step <= work; step++) random = random * 6364136223846793005 + 1442695040888963407;
                unsigned percent = (random >> 32) % 100;
                met |= *prologue != untouched;
                free(blocks[i]);
                blocks[i] = malloc(percent < 50 ? 24 : percent < 80 ? 72 : percent < 95 ? 200 : 520);
            }
            double time = now();
            if (met) probed += time - last;
            unprobed += !met;
            batches++;
            last = time;
        } while (!asked);
        asked = 0;
        printf("%.0f %.0f\n", batches * BATCH / (last - start), unprobed * BATCH / (last - start - probed));
        fflush(stdout);
    }
}
