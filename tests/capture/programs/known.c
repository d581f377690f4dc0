// Allocations that are known exactly, through every C entry point. Each kind has a size of its own.
#include <malloc.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static void *held[300];

__attribute__((constructor)) static void before_main(void) { free(malloc(1001)); }

__attribute__((noinline)) static void parse_token(void) { free(malloc(1003)); }

static void *consume(void *unused) {
    for (int i = 0; i < 300; i++) free(held[i]);
    for (int i = 0; i < 100; i++) free(calloc(5, 201));
    return unused;
}

int main(void) {
    for (int i = 0; i < 500; i++) parse_token();
    for (int i = 0; i < 300; i++) held[i] = malloc(4360);
    pthread_t thread;
    pthread_create(&thread, NULL, consume, NULL);
    pthread_join(thread, NULL);

    for (int i = 0; i < 10; i++) {
        void *block = realloc(NULL, 1007);
        block = realloc(block, 1009);
        block = reallocarray(block, 3, 337);
        if (realloc(block, 0)) return 1;
        free(memalign(64, 1013));
        free(aligned_alloc(256, 1280));
        if (posix_memalign(&block, 128, 1015)) return 1;
        free(block);
        free(valloc(1017));
        free(pvalloc(8192));
        free(NULL);
    }
    void *sleeper = malloc(1019);
    usleep(30000);
    free(sleeper);
    for (int i = 0; i < 7; i++) held[i] = malloc(1021);
    puts("done");
}
