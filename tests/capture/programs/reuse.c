// Four threads share one arena, so an address that one gives up is at once another's. The sizes pass by the tcache.
#include <malloc.h>
#include <pthread.h>
#include <stdlib.h>

static void *work(void *unused) {
    for (int i = 0; i < 500; i++) {
        void *block = malloc(2001), *fence = malloc(2003);
        block = realloc(block, 6001);
        free(fence);
        free(block);
    }
    return unused;
}

int main(void) {
    mallopt(M_ARENA_MAX, 1);
    pthread_t threads[4];
    for (int i = 0; i < 4; i++) pthread_create(&threads[i], NULL, work, NULL);
    for (int i = 0; i < 4; i++) pthread_join(threads[i], NULL);
}
