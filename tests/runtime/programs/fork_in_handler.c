/* A signal handler forks, as crash reporters and shells do, while the only thread is inside the allocator. */
#include "check.h"
#include <signal.h>
#include <sys/time.h>
#include <sys/wait.h>

static volatile sig_atomic_t forks;

static void fork_and_wait(int signal) {
  pid_t child = fork();
  if (!child) _exit(0);
  waitpid(child, NULL, 0);
  forks++;
}

int main(void) {
  alarm(60);
  signal(SIGPROF, fork_and_wait);
  CHECK(!setitimer(ITIMER_PROF, &(struct itimerval){{0, 1000}, {0, 1000}}, NULL));
  while (forks < 20) free(malloc(100 * KIB));
}
