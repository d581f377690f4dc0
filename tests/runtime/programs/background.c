/* What the background thread must stay out of the way of: background SITUATION. Each starts while the thread exists. */
#include "burst.h"
#include <dirent.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

static void takes_no_signal(void) {
  sigset_t wanted;
  sigemptyset(&wanted), sigaddset(&wanted, SIGTERM);
  sigprocmask(SIG_BLOCK, &wanted, NULL);
  kill(getpid(), SIGTERM);
  usleep(20000);
  CHECK(sigwaitinfo(&wanted, NULL) == SIGTERM);
}

static void enters_namespaces(void) {
  /* This asks for nothing but being the only thread. */
  CHECK(!unshare(CLONE_THREAD));
  CHECK(!syscall(SYS_unshare, CLONE_THREAD));
  await(10, 0);
}

static void drops_privileges(void) {
  CHECK(!setns(open("/proc/self/ns/mnt", O_RDONLY), CLONE_NEWNS));
  CHECK(!setgid(65534) && !setuid(65534) && thread_count() == 2);
  DIR *threads = opendir("/proc/self/task");
  for (struct dirent *entry; (entry = readdir(threads));) {
    char path[300], text[4096] = {0};
    if (entry->d_name[0] == '.') continue;
    sprintf(path, "/proc/self/task/%s/status", entry->d_name);
    CHECK(read(open(path, O_RDONLY), text, sizeof text - 1) > 0 && strstr(text, "Uid:\t65534\t65534\t65534"));
  }
  await(10, 0);
}

static void daemonises(void) {
  pid_t child = fork();
  if (!child) alarm(60), setsid(), await(10, 0), verify_survivors(), _exit(0);
  int status;
  CHECK(waitpid(child, &status, 0) == child && !status);
}

static void forbids_threads(void) {
  struct sock_filter rules[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
      BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_clone, 2, 0), BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_membarrier, 1, 0),
      BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW), BPF_STMT(BPF_RET, SECCOMP_RET_KILL_PROCESS),
  };
  CHECK(!prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) && thread_count() == 1);
  CHECK(!prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT(rules), rules}));
  make_burst(0), end_burst(NULL);
  await(10, 1);
}

static void ends_by_itself(void) {
  while (thread_count() > 1) usleep(10000);
  CHECK_BELOW(status_bytes("RssAnon:"), 10 * MIB);
}

/* The process has to end with its last thread of its own. The test's config would keep the other for an hour. */
static void outlives_nothing(void) { pthread_exit(NULL); }

#define ENTRY(name) {#name, name}
static const struct { const char *name; void (*run)(void); } situations[] = {
    ENTRY(takes_no_signal), ENTRY(enters_namespaces), ENTRY(drops_privileges), ENTRY(daemonises),
    ENTRY(forbids_threads), ENTRY(ends_by_itself),    ENTRY(outlives_nothing),
};

int main(int argc, char **argv) {
  alarm(60);
  free_chain(chain(BLOCK, MIB));
  CHECK(thread_count() == 1);
  make_burst(1000), end_burst(NULL);
  CHECK(thread_count() == 2);
  for (size_t index = 0; index < COUNT(situations); index++)
    if (!strcmp(argv[1], situations[index].name)) return situations[index].run(), 0;
  FAIL("no situation is named %s", argv[1]);
}
