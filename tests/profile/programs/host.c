// host PLUGIN: opens a plugin, calls it, closes it and exits at once.
#include <dlfcn.h>
#include <unistd.h>

int main(int argc, char **argv) {
    void *plugin = dlopen(argv[argc - 1], RTLD_LAZY | RTLD_LOCAL);
    int (*exercise)(void) = dlsym(plugin, "exercise");
    int result = exercise();
    dlclose(plugin);
    _exit(result);
}
