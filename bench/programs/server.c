/* Server-style churn. Workers serve requests on shards of sessions. After each round they exit and new ones take other
 * shards, so most long-lived blocks are freed by another thread than the one that made them: server SEED. */
#include "common.h"

enum { WORKERS = 2, SHARDS = 5, SESSIONS = 4000, FIELDS = 6, ROUNDS = 24, REQUESTS = 25000 };

struct session {
  char *fields[FIELDS];
  uint64_t requests;
};

static struct shard {
  struct session *sessions[SESSIONS];
  uint64_t random, sent;
} __attribute__((aligned(64))) shards[SHARDS];

static void close_session(struct session *session) {
  for (int field = 0; field < FIELDS; field++) free(session->fields[field]);
  free(session);
}

static void serve(struct shard *shard) {
  struct session **slot = &shard->sessions[below(&shard->random, SESSIONS)];
  if (!*slot) *slot = present(calloc(1, sizeof **slot));
  struct session *session = *slot;

  size_t length = skewed(&shard->random, 16, 6);
  char *request = memset(present(malloc(length + 64)), 'a' + session->requests++ % 26, length + 64);
  char **field = &session->fields[below(&shard->random, FIELDS)];
  free(*field);
  *field = present(strndup(request + 64, length));

  const char *asked = session->fields[below(&shard->random, FIELDS)];
  char *reply = present(malloc(128 + (asked ? strlen(asked) : 0)));
  shard->sent += stpcpy(stpcpy(reply, "200 OK\n"), asked ? asked : "none") - reply;
  free(request);
  free(reply);

  if (!below(&shard->random, 24)) {
    close_session(session);
    *slot = NULL;
  }
}

static void *work(void *shard) {
  for (int request = 0; request < REQUESTS; request++) serve(shard);
  return NULL;
}

int main(int argc, char **argv) {
  uint64_t random = seed_of(argc, argv, 1), sent = 0;
  for (int shard = 0; shard < SHARDS; shard++) shards[shard].random = draw(&random);
  for (int round = 0; round < ROUNDS; round++) {
    pthread_t workers[WORKERS];
    for (int worker = 0; worker < WORKERS; worker++)
      if (pthread_create(&workers[worker], NULL, work, &shards[(round * WORKERS + worker) % SHARDS])) return 1;
    for (int worker = 0; worker < WORKERS; worker++) pthread_join(workers[worker], NULL);
  }
  for (int shard = 0; shard < SHARDS; shard++) sent += shards[shard].sent;
  printf("%" PRIu64 "\n", sent);
}
