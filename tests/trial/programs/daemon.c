/* daemon [detach | stubborn]: a pre-fork server on the socket ./door. Its two workers share 32 MiB with it. One of them
 * takes 64 MiB and 100 ms of CPU time for each connection, and gives the memory back a little later. Each process adds
 * its id to ./pids, and the master notes a SIGTERM in ./stopped. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

static void note(const char *name) {
    FILE *file = fopen(name, "a");
    fprintf(file, "%d\n", getpid());
    fclose(file);
}

static void burn(int milliseconds) {
    for (clock_t start = clock(); clock() - start < milliseconds * (CLOCKS_PER_SEC / 1000);) {}
}

static void serve(int door) {
    note("pids");
    for (;;) {
        int client = accept(door, NULL, NULL);
        char request;
        if (read(client, &request, 1) == 1) {
            char *buffer = mmap(NULL, 64 << 20, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
            memset(buffer, 1, 64 << 20);
            for (int block = 0; block < 2000; block++) free(memset(malloc(777), 1, 777));
            burn(100);
            usleep(200000);
            munmap(buffer, 64 << 20);
        }
        close(client);
    }
}

int main(int count, char **words) {
    const char *mode = count > 1 ? words[1] : "";
    if (strcmp(mode, "detach") == 0 && (fork() != 0 || setsid() < 0)) return 0;
    note("pids");
    memset(malloc(32 << 20), 1, 32 << 20);
    burn(300);
    struct sockaddr_un address = {AF_UNIX, "door"};
    int door = socket(AF_UNIX, SOCK_STREAM, 0);
    unlink("door");
    if (bind(door, (struct sockaddr *)&address, sizeof address) || listen(door, 8)) return 1;

    sigset_t stop;
    sigemptyset(&stop);
    sigaddset(&stop, SIGTERM);
    sigprocmask(SIG_BLOCK, &stop, NULL);
    pid_t workers[2];
    for (int worker = 0; worker < 2; worker++)
        if ((workers[worker] = fork()) == 0) serve(door);
    do sigwaitinfo(&stop, NULL);
    while (strcmp(mode, "stubborn") == 0);
    note("stopped");
    for (int worker = 0; worker < 2; worker++) kill(workers[worker], SIGKILL);
    while (wait(NULL) > 0) {}
    return 0;
}
