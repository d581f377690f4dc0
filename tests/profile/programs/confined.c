// confined strict|filter: fills the ring many times over under seccomp that kills for any call but a few.
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#define ALLOW(call) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)

int main(int argc, char **argv) {
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0), ALLOW(SYS_exit), ALLOW(SYS_fork), ALLOW(SYS_wait4),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
    };
    struct sock_fprog filter = {sizeof rules / sizeof *rules, rules};
    int is_strict = argv[argc - 1][0] == 's', status = 0;
    free(malloc(1));
    prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
    // A process that is under a filter already, as in a container, cannot choose the strict mode.
    if (!is_strict || prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT))
        if (syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &filter)) return 2;

    for (int i = 0; i < 500000; i++) free(malloc(444));
    if (!is_strict) {
        if (syscall(SYS_fork) == 0) free(malloc(1));
        else syscall(SYS_wait4, -1, &status, 0, NULL);
    }
    syscall(SYS_exit, status != 0);
}
