// Does what each letter on its standard input says, and echoes it. It allocates nothing else.
#include <dlfcn.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/wait.h>
#include <unistd.h>

static void *old[50];
static char *self;

__attribute__((noinline)) static void allocate(int count, int size, int pause) {
    for (int i = 0; i < count; i++) {
        free(malloc(size));
        if (pause) usleep(pause);
    }
}

static void *obey(void *unused) {
    int waiter = epoll_create1(EPOLL_CLOEXEC);
    struct epoll_event event = {EPOLLIN};
    epoll_ctl(waiter, EPOLL_CTL_ADD, 0, &event);
    for (char letter;; write(1, &letter, 1)) {
        // Fails with EINTR if a tracer disturbs the wait.
        if (epoll_wait(waiter, &event, 1, -1) != 1) exit(9);
        if (read(0, &letter, 1) != 1) exit(0);
        pthread_t thread;
        switch (letter) {
        case 'a': allocate(100, 1001, 0); break;
        case 'b': allocate(100, 1003, 0); break;
        case 's': allocate(10, 1005, 30000); break;
        case 'm': allocate(200000, 1007, 0); break;
        case 'o':
            for (int i = 0; i < 50; i++) free(old[i]);
            break;
        case 'l': ((void (*)(void))dlsym(dlopen("./plugin.so", RTLD_NOW), "plugin_work"))(); break;
        case 'x': execl(self, self, NULL); break;
        case 'c': abort();
        // The child takes over, and the parent waits.
        case 'f':
            for (int status; fork() != 0;) exit(wait(&status) > 0 && status == 0 ? 0 : 8);
            break;
        // A second thread takes over, and the first ends.
        case 't':
            pthread_create(&thread, NULL, obey, NULL);
            write(1, &letter, 1);
            pthread_exit(unused);
        }
    }
}

int main(int count, char **words) {
    self = words[0];
    for (int i = 0; i < 50; i++) old[i] = malloc(999);
    write(1, "!", 1);
    obey(NULL);
}
