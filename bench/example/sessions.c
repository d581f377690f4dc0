// The README's example: a server that keeps sessions. `sessions serve SOCKET` is the server, and `sessions load SOCKET`
// its load test. A wave of visitors leaves most of its memory free again, around the few who have logged in.
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

enum { WAVES = 2, VISITORS = 150000, PAGES = 5, ONE_IN = 25 };

struct entry {
  struct entry *next;
  char text[];
};

static struct entry *visits, *accounts;

static void require(int holds, const char *what) {
  if (holds) return;
  perror(what);
  exit(1);
}

static uint32_t next_random(void) {
  static uint64_t state = 1;
  state = state * 6364136223846793005u + 1442695040888963407u;
  return state >> 33;
}

static inline __attribute__((always_inline)) void add_entry(struct entry **list) {
  size_t length = 40 + next_random() % 160;
  struct entry *entry = malloc(sizeof *entry + length);
  require(entry != NULL, "malloc");
  memset(entry->text, 'a', length);
  entry->next = *list;
  *list = entry;
}

static void note_page(void) { add_entry(&visits); }
static void log_in(void) { add_entry(&accounts); }

static void serve_wave(void) {
  for (int visitor = 0; visitor < VISITORS; visitor++) {
    for (int page = 0; page < PAGES; page++) note_page();
    if (next_random() % ONE_IN == 0) log_in();
  }
  for (struct entry *next; visits; visits = next) {
    next = visits->next;
    free(visits);
  }
}

int main(int count, char **words) {
  if (count != 3) return fputs("usage: sessions serve|load SOCKET\n", stderr), 2;
  struct sockaddr_un address = {AF_UNIX};
  strncpy(address.sun_path, words[2], sizeof address.sun_path - 1);
  int end = socket(AF_UNIX, SOCK_STREAM, 0);
  char letter = 'w';
  if (!strcmp(words[1], "load")) {
    require(!connect(end, (struct sockaddr *)&address, sizeof address), "connect");
    for (int wave = 0; wave < WAVES; wave++) require(write(end, &letter, 1) == 1 && read(end, &letter, 1) == 1, "request");
    return 0;
  }
  unlink(address.sun_path);
  require(!bind(end, (struct sockaddr *)&address, sizeof address) && !listen(end, 8), "listen");
  for (int client; (client = accept(end, NULL, NULL)) >= 0; close(client))
    while (read(client, &letter, 1) == 1) {
      serve_wave();
      require(write(client, &letter, 1) == 1, "answer");
    }
}
