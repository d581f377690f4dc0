/* A C program that loads each plugin in turn, calls its `exercise` and unloads it: host PLUGIN... The plugins' own
 * libraries stay out of the global scope. */
#include "check.h"

int main(int argc, char **argv) {
  free_chain(chain(80, MIB));
  for (int index = 1; index < argc; index++) {
    void *plugin = dlopen(argv[index], RTLD_NOW | RTLD_LOCAL);
    if (!plugin) FAIL("%s", dlerror());
    ((void (*)(void))dlsym(plugin, "exercise"))();
    CHECK(!dlclose(plugin));
  }
}
