// The README's example: a session table. Each session has a small record, which every sweep visits, and attributes of
// about the same size, which are seldom read. Requests come and go between them.
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { ROUNDS = 16, LOGINS = 15000, ATTRIBUTES = 3, REQUESTS = 64 };

struct session {
  struct session *next;
  char *attributes[ATTRIBUTES];
  uint32_t expires, user;
};

static uint32_t next_random(void) {
  static uint64_t state = 1;
  state = state * 6364136223846793005u + 1442695040888963407u;
  return state >> 33;
}

static void *checked(void *block) {
  if (!block) {
    perror("malloc");
    exit(1);
  }
  return block;
}

static struct session *log_in(uint32_t now) {
  struct session *session = checked(malloc(sizeof *session));
  *session = (struct session){.expires = now + 1 + next_random() % 14};
  session->user = next_random();
  for (int index = 0; index < ATTRIBUTES; index++) {
    size_t length = 33 + next_random() % 16;
    session->attributes[index] = memset(checked(malloc(length)), 'a' + index, length);
  }
  return session;
}

// Drops the sessions that have expired, and gives the link at the end of the list.
static struct session **sweep(struct session **link, uint32_t now, uint64_t *checksum) {
  for (struct session *session; (session = *link);) {
    if (session->expires > now) {
      *checksum += session->user;
      link = &session->next;
      continue;
    }
    *link = session->next;
    for (int index = 0; index < ATTRIBUTES; index++) free(session->attributes[index]);
    free(session);
  }
  return link;
}

int main(void) {
  struct session *sessions = NULL, **end = &sessions;
  char *requests[REQUESTS] = {0};
  uint64_t checksum = 0;
  for (uint32_t now = 0; now < ROUNDS; now++) {
    for (int login = 1; login <= LOGINS; login++) {
      char **request = &requests[next_random() % REQUESTS];
      free(*request);
      *request = memset(checked(malloc(24 + next_random() % 200)), 0, 24);
      *end = log_in(now);
      end = &(*end)->next;
      if (login % (LOGINS / 3) == 0) end = sweep(&sessions, now, &checksum);
    }
  }
  printf("%llu\n", (unsigned long long)checksum);
}
