/* Each time that the main thread is about to map, unmap, purge or prefault, it is held up until another thread has used the
 * allocator in every way. That never ends if the call is made under a lock. */
#include "check.h"
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <semaphore.h>
#include <signal.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <ucontext.h>

/* In the fifth argument, which these calls ignore, it lets one through. */
enum { PASS = 0x5eed };
static sem_t asked, answered;
static int held_up;

static void *serve(void *unused) {
  for (;; sem_post(&answered)) {
    while (sem_wait(&asked)) {}
    free(filled(40 * KIB, 1));
    free_chain(chain(20000, 400 * KIB));
  }
}

static void hold_up(int number, siginfo_t *call, void *context) {
  greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
  int saved = errno;
  held_up++;
  sem_post(&asked);
  while (sem_wait(&answered)) {}
  long result = syscall(call->si_syscall, registers[REG_RDI], registers[REG_RSI], registers[REG_RDX], registers[REG_R10], PASS, 0);
  registers[REG_RAX] = result == -1 ? -errno : result;
  errno = saved;
}

static void *leave_survivors(void *unused) {
  for (int index = 0; index < 20000; index++) {
    void *block = filled(500, 1);
    if (index % 100) *(void **)block = unused, unused = block;
  }
  return unused;
}

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define IF_EQUAL(value, skip) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, skip, 0)

int main(void) {
  alarm(30);
  sem_init(&asked, 0, 0), sem_init(&answered, 0, 0);
  start(serve, NULL);
  void *orphans = join(start(leave_survivors, NULL));
  struct sock_filter rules[] = {
      LOAD(args[4]), IF_EQUAL(PASS, 5), LOAD(nr),
      IF_EQUAL(SYS_mmap, 4), IF_EQUAL(SYS_munmap, 3), IF_EQUAL(SYS_mremap, 2), IF_EQUAL(SYS_madvise, 1),
      BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW), BPF_STMT(BPF_RET, SECCOMP_RET_TRAP),
  };
  CHECK(!sigaction(SIGSYS, &(struct sigaction){.sa_sigaction = hold_up, .sa_flags = SA_SIGINFO}, NULL));
  CHECK(!prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
  CHECK(!prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT(rules), rules}));

  free(realloc(filled(40 * MIB, 1), 80 * MIB));
  free_chain(chain(256, 80 * MIB));
  free_chain(chain(MIB, 80 * MIB));
  free_chain(orphans);
  malloc_trim(0);
  CHECK(held_up > 10);
}
