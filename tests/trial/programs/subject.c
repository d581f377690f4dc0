/* subject MEBIBYTES MILLISECONDS [FORKS | vfork]: holds that much memory for that long, shared with its children. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

int main(int count, char **words) {
    size_t size = (size_t)atoi(words[1]) << 20;
    memset(malloc(size), 1, size);
    if (count > 3 && strcmp(words[3], "vfork") == 0 && vfork() == 0) _exit(usleep(atoi(words[2]) * 1000));
    for (int forks = count > 3 ? atoi(words[3]) : 0; forks > 0 && fork() != 0; forks--) {}
    usleep(atoi(words[2]) * 1000);
    while (wait(NULL) > 0) {}
    puts("done");
    return 0;
}
