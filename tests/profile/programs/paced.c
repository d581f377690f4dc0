// A million pairs for each byte of input, and no other allocation. At the end it starts a copy of itself.
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static int say(const char *line) { return write(1, line, strlen(line)) < 0; }

int main(int argc, char **argv) {
    if (argc > 1) return say("child\n");
    say("ready\n");
    for (char byte; read(0, &byte, 1) == 1; say("done\n"))
        for (int i = 0; i < 1000000; i++) free(malloc(64));
    if (fork() == 0) execl(argv[0], argv[0], "child", NULL);
    wait(NULL);
    return say("end\n");
}
