// Exits while eight threads are allocating.
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

static pthread_barrier_t started;

static void *churn(void *unused) {
    free(malloc(56));
    pthread_barrier_wait(&started);
    for (;;) free(malloc(56));
    return unused;
}

int main(void) {
    pthread_t thread;
    pthread_barrier_init(&started, NULL, 9);
    for (int i = 0; i < 8; i++) pthread_create(&thread, NULL, churn, NULL);
    pthread_barrier_wait(&started);
    for (int i = 0; i < 50000; i++) free(malloc(555));
    _exit(0);
}
