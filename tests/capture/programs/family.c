// Makes children in every way. Each program that it starts, itself included, makes ten blocks of a size of its own.
#include <pthread.h>
#include <spawn.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

extern char **environ;

static int allocate(int size) {
    for (int i = 0; i < 10; i++) free(malloc(size));
    return 0;
}

static void *replace_program(void *self) {
    execl(self, self, "1009", NULL);
    abort();
}

int main(int count, char **words) {
    if (count > 1) return allocate(atoi(words[1]));
    for (int i = 0; i < 3; i++)
        if (fork() == 0) return allocate(1001);
    if (vfork() == 0) _exit(execl(words[0], words[0], "1003", NULL));
    pid_t child;
    if (posix_spawn(&child, words[0], NULL, NULL, (char *[]){words[0], "1005", NULL}, environ)) return 1;
    for (int status; wait(&status) > 0;)
        if (status != 0) return 1;
    allocate(1007);
    pthread_t thread;
    pthread_create(&thread, NULL, replace_program, words[0]);
    pause();
}
