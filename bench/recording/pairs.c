// pairs PAIRS THREADS: keeps 1,024 small blocks in each thread and replaces them in turn, from three call sites.
// Prints the wall time in nanoseconds for each malloc + free.
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { KEPT = 1024, MAX_THREADS = 64 };
static long pairs_each;

static void *marked(char *block, char mark) {
    *(volatile char *)block = mark;
    return block;
}

__attribute__((noinline)) static void *make_token(void) { return marked(malloc(24), 't'); }
__attribute__((noinline)) static void *make_node(void) { return marked(malloc(72), 'n'); }
__attribute__((noinline)) static void *make_text(long i) { return marked(malloc(16 + i % 13 * 16), 's'); }

static void *churn(void *unused) {
    void *kept[KEPT] = {0};
    for (long i = 0; i < pairs_each; i++) {
        void **slot = &kept[i % KEPT];
        free(*slot);
        *slot = i % 4 == 0 ? make_text(i) : i % 4 == 1 ? make_node() : make_token();
    }
    for (int i = 0; i < KEPT; i++) free(kept[i]);
    return unused;
}

static double nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1e9 + now.tv_nsec;
}

int main(int argc, char **argv) {
    int threads = argc == 3 ? atoi(argv[2]) : 0;
    if (threads < 1 || threads > MAX_THREADS) return fputs("usage: pairs PAIRS THREADS\n", stderr), 2;
    pairs_each = atol(argv[1]) / threads;
    pthread_t others[MAX_THREADS];
    double start = nanoseconds();
    for (int i = 1; i < threads; i++)
        if (pthread_create(&others[i], NULL, churn, NULL)) return 1;
    churn(NULL);
    for (int i = 1; i < threads; i++) pthread_join(others[i], NULL);
    printf("ns for a pair: %.2f\n", (nanoseconds() - start) / (pairs_each * threads));
}
