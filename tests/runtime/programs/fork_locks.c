/* One thread forks while others allocate under the locks that glibc's fork takes after the handlers have run: that of the
 * handlers' own list and, from glibc 2.41, that of popen. */
#include "check.h"
#include <stdatomic.h>
#include <sys/wait.h>

static atomic_int running = 2;

/* A new thread's first allocation needs all of the allocator's locks. */
static void *open_pipe(void *unused) { return pclose(popen(":", "r")), unused; }
static void *add_handlers(void *unused) {
  for (int count = 0; count < 500; count++) pthread_atfork(NULL, NULL, NULL);
  return unused;
}

static void *repeat(void *work) {
  for (int round = 0; round < 100; round++) join(start(work, NULL));
  running--;
  return NULL;
}

int main(void) {
  alarm(60);
  for (int count = 0; count < 10; count++) CHECK(popen(":", "r"));
  start(repeat, open_pipe), start(repeat, add_handlers);
  while (running) {
    pid_t child = fork();
    if (!child) alarm(60), free_chain(chain(3000, MIB)), _exit(0);
    int status;
    CHECK(waitpid(child, &status, 0) == child && !status);
  }
  _exit(0);
}
