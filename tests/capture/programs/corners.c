// Calls that a recorder may miss or count twice. Each kind has a size of its own.
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

// A thread's first call makes glibc set up its cache and jump back to the function's start.
static void *free_first(void *block) {
    free(block);
    free(malloc(1005));
    return NULL;
}

int main(void) {
    static char text[9001];
    memset(text, 'a', sizeof text - 1);
    for (int i = 0; i < 40; i++) {
        free(strdup(text));
        free(strndup(text, 1000));
    }
    for (int i = 0; i < 20; i++) {
        pthread_t thread;
        pthread_create(&thread, NULL, free_first, malloc(1003));
        pthread_join(thread, NULL);
    }
    if (!vfork()) {
        for (int i = 0; i < 100; i++) free(malloc(1007));
        _exit(0);
    }
    wait(NULL);
}
