/* ttfill for programs in C and C++. `ttfill config` prints the flags to compile and link with.

   Every function that returns an int returns a status. Above TTFILL_NOT_CONVERGED, nothing was
   written to any array, and ttfill_last_error says why. Separate solvers run at once on separate
   threads, and calls on one solver take turns. */
#ifndef TTFILL_H
#define TTFILL_H

#include <stdbool.h>

#ifdef __cplusplus
extern "C" {
#endif

enum ttfill_status {
    TTFILL_DONE = 0,
    TTFILL_NOT_CONVERGED = 1, /* the values are those of the last iteration */
    TTFILL_UNREACHABLE = 2,   /* relax or smooth cannot fit these residuals to within sigma */
    TTFILL_BROKE_DOWN = 3,    /* the arithmetic overflowed */
    TTFILL_WRONG_SIZE = 4,
    TTFILL_NOT_FINITE = 5,
    TTFILL_STOPPED = 6,       /* by Ctrl-C, where Python is the main program */
    TTFILL_BAD_POINTER = 7,   /* a null pointer, or a solver that was freed or never made */
    TTFILL_BAD_INPUT = 8,     /* the survey, a file, an option or `use` cannot be used */
    TTFILL_NO_MEMORY = 9,
    TTFILL_NO_PYTHON = 10,    /* Python cannot be found or started, has ended, or lacks a package */
    TTFILL_FAILED = 11        /* anything else */
};

typedef struct ttfill_solver ttfill_solver;

/* The picks of one phase, and the pairs at which values are wanted. Lengths are in km and times in
   seconds. Sources and stations count from 0, and may have no picks. The arrays are copied. */
typedef struct {
    int n_sources;
    const double *sources;  /* x, y and depth of each, one source after another */
    int n_stations;
    const double *stations; /* x, y and elevation of each */
    int n_picks;
    const int *source, *station;
    const double *residuals;     /* real ones, from which the signal and the noise are learnt */
    const double *uncertainties; /* may be NULL */
    int n_queries;               /* 0 stands for the picks' own pairs */
    const int *query_source, *query_station;
} ttfill_survey;

/* Fit the survey, and make a solver. `options` may be NULL, or hold the keywords of ttfill.prepare
   as in "method=relax spacing=5 threads=1". With "degrees=true", x and y are longitude and
   latitude. With "first=1", sources and stations count from 1. */
int ttfill_create(ttfill_solver **solver, const ttfill_survey *survey, const char *options);

/* Make a solver from a file of `ttfill fit`. `queries` names a table as for `ttfill predict`, or is
   NULL or "" for the picks' own pairs. A fit of several phases needs an option, as in "phase=P". */
int ttfill_load(ttfill_solver **solver, const char *fit, const char *queries, const char *options);

int ttfill_sizes(ttfill_solver *solver, int *n_picks, int *n_queries);

/* The names and the first residual of a pick, counted from 0. This is how a program learns the
   order of a saved fit's picks. The names last as long as the solver. */
int ttfill_pick(
    ttfill_solver *solver, int pick, const char **source, const char **station, double *residual
);

/* From a residual for each pick, a value for each query. It runs no Python, and never allocates. */
int ttfill_solve(
    ttfill_solver *solver, const double *residuals, int n_picks, double *values, int n_queries
);

/* Find the outliers among these residuals, and weigh them down in the solves that follow. */
int ttfill_reweigh(ttfill_solver *solver, const double *residuals, int n_picks);

/* The same two, with only the picks whose flag in `use` is true; NULL stands for all. The others
   may be NaN, and get no score. relax and smooth set up again, in Python, when the flags change. */
int ttfill_solve_using(
    ttfill_solver *solver, const double *residuals, const bool *use, int n_picks, double *values,
    int n_queries
);
int ttfill_reweigh_using(
    ttfill_solver *solver, const double *residuals, const bool *use, int n_picks
);

/* How far each of the last residuals is from what the others predict, in standard deviations. */
int ttfill_scores(ttfill_solver *solver, double *scores, int n_picks);

/* What was assumed or left out in making the solver, a line for each; most often "". A last line
   says so if relax or smooth has flattened the last solve. The text lasts as long as the solver. */
const char *ttfill_warnings(ttfill_solver *solver);

/* The message of the last call on this thread whose status was not TTFILL_DONE. */
const char *ttfill_last_error(void);

/* No other call may be using the solver. Freeing NULL does nothing. Free a solver before you make
   another in its variable. */
int ttfill_free(ttfill_solver *solver);

#ifdef __cplusplus
}
#endif
#endif
