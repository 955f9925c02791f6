/* Finding the Python that ttfill was installed for, and loading its library and then the bridge.

   The build defines PYTHON_VERSION, as in "3.11", and BRIDGE, which is a file name. No process is
   started to ask Python where it is, since some MPI libraries do not allow that. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "bridge.h"

#define PYTHON "python" PYTHON_VERSION
#ifdef __APPLE__
#define LIBPYTHON "lib" PYTHON ".dylib"
#else
#define LIBPYTHON "lib" PYTHON ".so.1.0"
#endif
#define ADVICE "set TTFILL_PYTHON to the " PYTHON " in which ttfill is installed"

typedef char Path[PATH_MAX];

/* Returns `out`, which is empty if the path is too long. */
static char *join(Path out, const char *folder, const char *name) {
    if (snprintf(out, PATH_MAX, "%s/%s", folder, name) >= PATH_MAX) out[0] = '\0';
    return out;
}

static char *go_up(Path out, const char *path, int levels) {
    snprintf(out, PATH_MAX, "%s", path);
    for (char *slash; levels > 0 && (slash = strrchr(out, '/')); levels--) *slash = '\0';
    return out;
}

/* The one that the user names, or that of the environment around `site`, or that on the PATH. */
static int find_executable(Path python, const char *site) {
    const char *named = getenv("TTFILL_PYTHON"), *folders = getenv("PATH");
    Path folder;
    if (named && *named) return !access(go_up(python, named, 0), X_OK);
    if (!access(join(python, go_up(folder, site, 3), "bin/" PYTHON), X_OK)) return 1;
    while (folders && *folders) {
        size_t length = strcspn(folders, ":");
        snprintf(folder, PATH_MAX, "%.*s", (int)length, folders);
        if (!access(join(python, folder, PYTHON), X_OK)) return 1;
        folders += length + (folders[length] == ':');
    }
    return 0;
}

/* The installation that an executable belongs to, or that its virtual environment was made from. */
static void find_prefix(Path prefix, const char *python) {
    Path path, line;
    if (!realpath(python, path)) path[0] = '\0';
    FILE *settings = fopen(join(line, go_up(prefix, path, 2), "pyvenv.cfg"), "r");
    if (!settings) return;
    while (fgets(line, sizeof line, settings))
        if (!strncmp(line, "home = ", 7)) go_up(prefix, line + 7, 1);
    fclose(settings);
}

/* Another installation's library will not do, so only the system's Python may use the system's. */
static int load_library(const char *prefix) {
    const int everywhere = RTLD_NOW | RTLD_GLOBAL; /* for the extension modules */
    Path path;
    return dlopen(join(path, prefix, "lib/" LIBPYTHON), everywhere) ||
           dlopen(join(path, prefix, "lib64/" LIBPYTHON), everywhere) ||
           (!strcmp(prefix, "/usr") && dlopen(LIBPYTHON, everywhere));
}

#define REFUSE(...) (snprintf(message, MESSAGE_SIZE, __VA_ARGS__), NULL)

const Bridge *open_bridge(char *message) {
    Path own, site, python = "", prefix, folder, path;
    Dl_info found;
    if (!dladdr((void *)open_bridge, &found) || !realpath(found.dli_fname, own))
        return REFUSE("libttfill cannot tell where it lies");
    go_up(site, own, 3); /* from ttfill/c/libttfill.so */

    const char *(*version)(void) = (const char *(*)(void))dlsym(RTLD_DEFAULT, "Py_GetVersion");
    int have_executable = find_executable(python, site);
    if (version && strncmp(version(), PYTHON_VERSION ".", sizeof PYTHON_VERSION))
        return REFUSE("this program holds Python %.8s, and ttfill needs " PYTHON, version());
    if (!version) {
        if (!have_executable) return REFUSE("cannot find Python: " ADVICE);
        find_prefix(prefix, python);
        if (!load_library(prefix))
            return REFUSE("cannot load " LIBPYTHON " for %.900s. Install it (Debian's package is "
                          "lib" PYTHON "), or " ADVICE, python);
    }
    void *module = dlopen(join(path, go_up(folder, own, 1), BRIDGE), RTLD_NOW);
    const Bridge *bridge = module ? dlsym(module, "ttfill_bridge") : NULL;
    if (!bridge) return REFUSE("libttfill must stay where pip installed it: %.900s", dlerror());
    return bridge->start(python, site, message) == TTFILL_DONE ? bridge : NULL;
}
