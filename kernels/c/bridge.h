/* What the two libraries share. libttfill knows nothing of Python, so that a program starts without
   it. The bridge is loaded after Python's own library, and does all that needs the interpreter. */
#ifndef TTFILL_BRIDGE_H
#define TTFILL_BRIDGE_H

#include <stddef.h>

#include "ttfill.h"

#define EXPORTED __attribute__((visibility("default")))

enum { MESSAGE_SIZE = 2048 };

struct ttfill_solver {
    void *handle;   /* a ttfill._c_interface.Handle, which keeps the next two alive */
    void *compiled; /* its kernel */
    const char *warnings;
    int n_picks, n_queries;
    ttfill_solver *next; /* among those that are alive, or among the freed */
};

/* Each but `solve` writes to a `message` of MESSAGE_SIZE bytes if it fails. */
typedef struct {
    int (*start)(const char *python, const char *site, char *message);
    int (*create)(ttfill_solver *, const ttfill_survey *, const char *options, char *message);
    int (*load)(ttfill_solver *, const char *, const char *, const char *options, char *message);
    int (*pick)(ttfill_solver *, int, const char **, const char **, double *, char *message);
    int (*reweigh)(ttfill_solver *, const double *residuals, char *message);
    int (*scores)(ttfill_solver *, double *scores, char *message);
    void (*release)(ttfill_solver *);
    int (*solve)(void *compiled, const double *, ptrdiff_t, double *, ptrdiff_t);
} Bridge;

/* The bridge with Python started, or NULL and a message. Calls must take turns. */
const Bridge *open_bridge(char *message);

#endif
