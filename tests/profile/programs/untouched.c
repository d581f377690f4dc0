// Prints what a library inside the process could disturb.
#include <dlfcn.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

static void show(void) {
    errno = EDOM;
    for (int i = 0; i < 200000; i++) free(malloc(32));
    int error = errno;
    const char *loader = dlerror();
    printf("errno %d, dlerror %s, descriptors", error, loader ? loader : "none");
    for (int i = 0; i < 4; i++) printf(" %d", dup(1));
    printf("\n");
    fflush(stdout);
}

int main(void) {
    printf("errno %d at the start\n", errno);
    show();
    dlopen("/nonexistent", RTLD_NOW);
    if (fork() == 0) show();
    wait(NULL);
}
