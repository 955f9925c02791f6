/* What the two libraries share. libttfill knows nothing of Python, so that a program starts without
   it. The bridge is loaded after Python's own library, and does all that needs the interpreter. */
#ifndef TTFILL_BRIDGE_H
#define TTFILL_BRIDGE_H

#include "ttfill.h"

#define EXPORTED __attribute__((visibility("default")))

enum { MESSAGE_SIZE = 2048 };

struct ttfill_solver {
    void *handle;   /* a ttfill._c_interface.Handle, which keeps its kernel alive */
    void *compiled; /* that kernel */
    char *warnings; /* a copy, which outlasts the interpreter */
    char *longer;   /* NULL, or those warnings and then that of a solve */
    int n_picks, n_queries;
    ttfill_solver *next; /* among those that are alive, or among the freed */
};

/* A failure is worded in a `message` of MESSAGE_SIZE bytes, unless its status is a kernel's. */
typedef struct {
    int (*start)(const char *python, const char *site, char *message);
    int (*create)(ttfill_solver *, const ttfill_survey *, const char *options, char *message);
    int (*load)(ttfill_solver *, const char *, const char *, const char *options, char *message);
    int (*pick)(ttfill_solver *, int, const char **, const char **, double *, char *message);
    int (*solve)(ttfill_solver *, const double *residuals, const bool *use, double *, char *message);
    int (*reweigh)(ttfill_solver *, const double *residuals, const bool *use, char *message);
    int (*scores)(ttfill_solver *, double *scores, char *message);
    const char *(*warnings)(ttfill_solver *);
    void (*release)(ttfill_solver *);
} Bridge;

/* The bridge with Python started, or NULL and a message. Calls must take turns, and none waits for
   the GIL. */
const Bridge *open_bridge(char *message);

#endif
