// A thousand blocks in each of: a fork that has closed its descriptors and lost its environment, a fork made without
// libc, and programs started by vfork and by posix_spawn.
#define _GNU_SOURCE
#include <spawn.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

static void work(size_t size) {
    for (int i = 0; i < 1000; i++) free(malloc(size));
    _exit(0);
}

int main(int argc, char **argv) {
    if (argc > 1) work(atoi(argv[1]));
    if (fork() == 0) {
        for (int descriptor = 0; descriptor < 1024; descriptor++) close(descriptor);
        clearenv();
        work(3001);
    }
    if (syscall(SYS_fork) == 0) work(3002);
    char *third[] = {argv[0], "3003", NULL}, *fourth[] = {argv[0], "3004", NULL};
    if (vfork() == 0) {
        execv("/nonexistent", third);
        execv(argv[0], third);
        _exit(1);
    }
    pid_t child;
    int failed = posix_spawn(&child, argv[0], NULL, NULL, fourth, environ);
    for (int status; wait(&status) > 0;) failed |= status;
    return failed != 0;
}
