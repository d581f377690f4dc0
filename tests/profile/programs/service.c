// service REQUESTS: a steady heap under traffic, with ever new threads, large blocks and resizes. Prints its parent's
// anonymous memory in KiB.
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { SESSIONS = 1000, BATCH = 2000 };
static void *sessions[SESSIONS];
static unsigned seed = 1;

static void *serve(void *unused) {
    for (int i = 0; i < BATCH; i++) {
        void **session = &sessions[rand_r(&seed) % SESSIONS];
        free(*session);
        *session = malloc(16 + rand_r(&seed) % 8 * 16);
        free(realloc(malloc(200), i % 10 ? 400 : 40000 + rand_r(&seed) % 4 * 4096));
    }
    return unused;
}

int main(int argc, char **argv) {
    pthread_t thread;
    for (long served = 0; served < atol(argv[argc - 1]); served += BATCH)
        if (pthread_create(&thread, NULL, serve, NULL) || pthread_join(thread, NULL)) return 1;
    char line[256];
    snprintf(line, sizeof line, "/proc/%d/status", getppid());
    FILE *status = fopen(line, "r");
    for (long kilobytes; fgets(line, sizeof line, status);)
        if (sscanf(line, "RssAnon: %ld", &kilobytes) == 1) printf("%ld\n", kilobytes);
}
