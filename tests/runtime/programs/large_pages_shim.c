/* A preload that plays a kernel with pages of PAGE bytes, for programs with one thread. Such a kernel would refuse or
 * round a part of a page, and so wipe its neighbours; here the call ends the program with SIGSYS. */
#include "check.h"
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/auxv.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

long __sysconf(int name);
unsigned long __getauxval(unsigned long type);

long sysconf(int name) { return name == _SC_PAGESIZE ? PAGE : __sysconf(name); }
unsigned long getauxval(unsigned long type) { return type == AT_PAGESZ ? PAGE : __getauxval(type); }

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define UNLESS_EQUAL(value, skip) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, 0, skip)
/* Three instructions. */
#define REQUIRE_WHOLE_PAGES(field)                                                                                     \
  LOAD(field), BPF_JUMP(BPF_JMP | BPF_JSET | BPF_K, PAGE - 1, 0, 1), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_TRAP)

__attribute__((constructor)) static void watch_calls(void) {
  struct sock_filter checks[] = {
      LOAD(nr),
      UNLESS_EQUAL(SYS_mremap, 3),
      REQUIRE_WHOLE_PAGES(args[2]),
      LOAD(nr),
      UNLESS_EQUAL(SYS_madvise, 8),
      REQUIRE_WHOLE_PAGES(args[1]),
      LOAD(args[2]),
      UNLESS_EQUAL(MADV_DONTNEED, 3),
      REQUIRE_WHOLE_PAGES(args[0]),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  };
  CHECK(!prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
  CHECK(!prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT(checks), checks}));
}
