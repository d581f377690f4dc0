/* One thread forks while others allocate under the locks that glibc's fork takes after the handlers have run: that of the
 * handlers' own list and, from glibc 2.41, that of popen. */
#include "check.h"
#include <malloc.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/wait.h>

static atomic_int running = 2;

/* glibc's fork reads a handler from its list after dropping the list's lock, so a list that has grown must stay readable. */
void *realloc(void *old, size_t size) {
  size_t kept = old ? malloc_usable_size(old) : 0;
  void *fresh = malloc(size);
  return kept ? memcpy(fresh, old, kept < size ? kept : size) : fresh;
}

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
