/* The functions of ttfill.h: they check their arguments, and cross the bridge to Python. */
#include <fenv.h>
#include <math.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bridge.h"

static _Thread_local char message[MESSAGE_SIZE];

static pthread_mutex_t starting = PTHREAD_MUTEX_INITIALIZER, listing = PTHREAD_MUTEX_INITIALIZER;
static const Bridge *bridge;
static ttfill_solver *alive;
static ttfill_solver *freed; /* their few bytes are kept, so no new solver gets their address */

/* Fortran programs often trap overflows and NaNs, which NumPy and the kernels expect to pass. */
#define WITHOUT_TRAPS(statement) \
    do {                         \
        fenv_t callers;          \
        feholdexcept(&callers);  \
        statement;               \
        fesetenv(&callers);      \
    } while (0)

#define REQUIRE(check)                              \
    do {                                            \
        int failure = (check);                      \
        if (failure != TTFILL_DONE) return failure; \
    } while (0)

#define GIVEN(pointer) ((pointer) ? TTFILL_DONE : fail(TTFILL_BAD_POINTER, #pointer " is null"))

__attribute__((format(printf, 2, 3))) static int fail(int status, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    return status;
}

/* For the Fortran module, which checks the shapes of its arrays. */
EXPORTED int ttfill_wrong_shape(const char *text) { return fail(TTFILL_WRONG_SIZE, "%s", text); }

/* The link that leads to a solver, or the empty one at the end. Needs the lock on the list. */
static ttfill_solver **link_to(ttfill_solver *solver) {
    ttfill_solver **link = &alive;
    while (*link && *link != solver) link = &(*link)->next;
    return link;
}

static int no_such_solver(void) {
    return fail(TTFILL_BAD_POINTER, "the solver was freed, or never made");
}

static int check_solver(ttfill_solver *solver) {
    pthread_mutex_lock(&listing);
    int found = *link_to(solver) != NULL;
    pthread_mutex_unlock(&listing);
    return found ? TTFILL_DONE : no_such_solver();
}

static int check_size(const char *name, int given, int expected, const char *things) {
    if (given == expected) return TTFILL_DONE;
    return fail(TTFILL_WRONG_SIZE, "%s has %d values, and the solver has %d %s", name, given,
                expected, things);
}

static int check_survey(const ttfill_survey *survey) {
    REQUIRE(GIVEN(survey));
    if (survey->n_sources < 1 || survey->n_stations < 1 || survey->n_picks < 1 ||
        survey->n_queries < 0)
        return fail(TTFILL_WRONG_SIZE, "the survey has %d sources, %d stations, %d picks and %d "
                    "queries, of which only the queries may be none", survey->n_sources,
                    survey->n_stations, survey->n_picks, survey->n_queries);
    REQUIRE(GIVEN(survey->sources));
    REQUIRE(GIVEN(survey->stations));
    REQUIRE(GIVEN(survey->source));
    REQUIRE(GIVEN(survey->station));
    REQUIRE(GIVEN(survey->residuals));
    if (!survey->n_queries && !survey->query_source && !survey->query_station) return TTFILL_DONE;
    REQUIRE(GIVEN(survey->query_source));
    REQUIRE(GIVEN(survey->query_station));
    if (!survey->n_queries) return fail(TTFILL_WRONG_SIZE, "the arrays of queries are empty");
    return TTFILL_DONE;
}

/* Start Python if that is still to do, and allocate a solver. */
static int begin(ttfill_solver **made) {
    pthread_mutex_lock(&starting);
    if (!bridge) WITHOUT_TRAPS(bridge = open_bridge(message));
    int started = bridge != NULL;
    pthread_mutex_unlock(&starting);
    if (!started) return TTFILL_NO_PYTHON;
    *made = calloc(1, sizeof **made);
    return *made ? TTFILL_DONE : fail(TTFILL_NO_MEMORY, "out of memory");
}

/* Hand the solver over, or free it if the status is a failure. */
static int finish(int status, ttfill_solver *made, ttfill_solver **solver) {
    if (status != TTFILL_DONE) {
        free(made);
        return status;
    }
    pthread_mutex_lock(&listing);
    made->next = alive;
    *solver = alive = made;
    pthread_mutex_unlock(&listing);
    return TTFILL_DONE;
}

/* Word a status of the kernels. */
static int explained(int status, const double *residuals, const bool *use) {
    int pick = 0;
    switch (status) {
    case TTFILL_NOT_CONVERGED:
        return fail(status, "the solve stopped at max_iterations, short of its tolerance");
    case TTFILL_UNREACHABLE:
        return fail(status, "sigma cannot be reached, since picks that repeat or crowd disagree");
    case TTFILL_BROKE_DOWN:
        return fail(status, "the arithmetic overflowed: the residuals are too large");
    case TTFILL_NOT_FINITE:
        while (isfinite(residuals[pick]) || (use && !use[pick])) pick++;
        return fail(status, "residual %d, counted from 1, is not finite", pick + 1);
    case TTFILL_STOPPED:
        return fail(status, "the solve was interrupted, or could not be set up for these picks");
    default:
        return status;
    }
}

EXPORTED int ttfill_create(ttfill_solver **solver, const ttfill_survey *survey,
                           const char *options) {
    ttfill_solver *made;
    int status;
    REQUIRE(GIVEN(solver));
    *solver = NULL;
    REQUIRE(check_survey(survey));
    REQUIRE(begin(&made));
    WITHOUT_TRAPS(status = bridge->create(made, survey, options ? options : "", message));
    return finish(status, made, solver);
}

EXPORTED int ttfill_load(ttfill_solver **solver, const char *fit, const char *queries,
                         const char *options) {
    ttfill_solver *made;
    int status;
    REQUIRE(GIVEN(solver));
    *solver = NULL;
    REQUIRE(GIVEN(fit));
    REQUIRE(begin(&made));
    WITHOUT_TRAPS(status = bridge->load(made, fit, queries, options ? options : "", message));
    return finish(status, made, solver);
}

EXPORTED int ttfill_sizes(ttfill_solver *solver, int *n_picks, int *n_queries) {
    REQUIRE(check_solver(solver));
    REQUIRE(GIVEN(n_picks));
    REQUIRE(GIVEN(n_queries));
    *n_picks = solver->n_picks;
    *n_queries = solver->n_queries;
    return TTFILL_DONE;
}

EXPORTED int ttfill_pick(ttfill_solver *solver, int pick, const char **source,
                         const char **station, double *residual) {
    int status;
    REQUIRE(check_solver(solver));
    REQUIRE(GIVEN(source));
    REQUIRE(GIVEN(station));
    REQUIRE(GIVEN(residual));
    if (pick < 0 || pick >= solver->n_picks)
        return fail(TTFILL_WRONG_SIZE, "there is no such pick among the %d", solver->n_picks);
    WITHOUT_TRAPS(status = bridge->pick(solver, pick, source, station, residual, message));
    return status;
}

static int check_use(const bool *use, int n_picks) {
    if (!use || memchr(use, true, n_picks)) return TTFILL_DONE;
    return fail(TTFILL_BAD_INPUT, "use leaves out every pick");
}

EXPORTED int ttfill_solve_using(ttfill_solver *solver, const double *residuals, const bool *use,
                                int n_picks, double *values, int n_queries) {
    int status;
    REQUIRE(check_solver(solver));
    REQUIRE(check_size("residuals", n_picks, solver->n_picks, "picks"));
    REQUIRE(check_size("values", n_queries, solver->n_queries, "queries"));
    REQUIRE(GIVEN(residuals));
    REQUIRE(GIVEN(values));
    REQUIRE(check_use(use, n_picks));
    WITHOUT_TRAPS(
        status = explained(bridge->solve(solver, residuals, use, values, message), residuals, use));
    return status;
}

EXPORTED int ttfill_solve(ttfill_solver *solver, const double *residuals, int n_picks,
                          double *values, int n_queries) {
    return ttfill_solve_using(solver, residuals, NULL, n_picks, values, n_queries);
}

EXPORTED int ttfill_reweigh_using(ttfill_solver *solver, const double *residuals, const bool *use,
                                  int n_picks) {
    int status;
    REQUIRE(check_solver(solver));
    REQUIRE(check_size("residuals", n_picks, solver->n_picks, "picks"));
    REQUIRE(GIVEN(residuals));
    REQUIRE(check_use(use, n_picks));
    WITHOUT_TRAPS(
        status = explained(bridge->reweigh(solver, residuals, use, message), residuals, use));
    return status;
}

EXPORTED int ttfill_reweigh(ttfill_solver *solver, const double *residuals, int n_picks) {
    return ttfill_reweigh_using(solver, residuals, NULL, n_picks);
}

EXPORTED int ttfill_scores(ttfill_solver *solver, double *scores, int n_picks) {
    int status;
    REQUIRE(check_solver(solver));
    REQUIRE(check_size("scores", n_picks, solver->n_picks, "picks"));
    REQUIRE(GIVEN(scores));
    WITHOUT_TRAPS(status = explained(bridge->scores(solver, scores, message), scores, NULL));
    return status;
}

EXPORTED const char *ttfill_warnings(ttfill_solver *solver) {
    const char *text = "";
    if (check_solver(solver) == TTFILL_DONE) WITHOUT_TRAPS(text = bridge->warnings(solver));
    return text;
}

EXPORTED const char *ttfill_last_error(void) { return message; }

EXPORTED int ttfill_free(ttfill_solver *solver) {
    if (!solver) return TTFILL_DONE;
    pthread_mutex_lock(&listing);
    ttfill_solver **link = link_to(solver);
    int found = *link != NULL;
    if (found) {
        *link = solver->next;
        solver->next = freed;
        freed = solver;
    }
    pthread_mutex_unlock(&listing);
    if (!found) return no_such_solver();
    WITHOUT_TRAPS(bridge->release(solver));
    return TTFILL_DONE;
}
