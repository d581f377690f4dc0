/* Frees and reuses much memory under a seccomp filter that kills for any call on a path: sandbox prctl|seccomp. */
#include "check.h"
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#define ALLOW(call) BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_##call, 0, 1), BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW)

int main(int argc, char **argv) {
  struct sock_filter rules[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
      ALLOW(brk), ALLOW(getrandom), ALLOW(mmap), ALLOW(munmap), ALLOW(mremap), ALLOW(madvise), ALLOW(clock_gettime),
      ALLOW(exit_group),
      BPF_STMT(BPF_RET, SECCOMP_RET_KILL_PROCESS),
  };
  struct sock_fprog filter = {COUNT(rules), rules};
  CHECK(argc == 2 && prctl(-1, 0, 0, 0, 0) == -1 && errno == EINVAL);
  CHECK(!prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) && prctl(PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0) == 1);
  if (!strcmp(argv[1], "prctl"))
    CHECK(!prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter));
  else
    CHECK(!syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &filter));
  for (int wave = 0; wave < 3; wave++) free_chain(chain(256, 16 * MIB));
}
