/* A small straight-ray tomography whose picks are screened and denoised by ttfill in every pass.

   One pick in twenty is late by a second. The inversion runs twice, on the picks as they are and on
   ttfill's values at the same pairs. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include <ttfill.h>

enum { SOURCES = 40, STATIONS = 30, PICKS = SOURCES * STATIONS / 2 };
enum { SIDE = 8, CELLS = SIDE * SIDE, STEPS = 100, PASSES = 5, SWEEPS = 20 };
static const double WIDTH = 80; /* km */

static double sources[SOURCES][3], stations[STATIONS][3], lengths[PICKS][CELLS], times[PICKS];
static int source[PICKS], station[PICKS];

static void check(int status) {
    if (status == TTFILL_DONE) return;
    fprintf(stderr, "ttfill: %s\n", ttfill_last_error());
    exit(EXIT_FAILURE);
}

/* Between 0 and 1, and the same in any language. */
static double uniform(void) {
    static long long state = 12345;
    return (state = state * 16807 % 2147483647) / 2147483647.0;
}

/* The true slowness anomaly in s/km: a checkerboard. */
static double truth(int cell) { return cell % SIDE / 4 == cell / SIDE / 4 ? 0.01 : -0.01; }

static double delay(int pick, const double *model) {
    double total = 0;
    for (int cell = 0; cell < CELLS; cell++) total += lengths[pick][cell] * model[cell];
    return total;
}

static void make_survey(void) {
    for (int i = 0; i < SOURCES + STATIONS; i++)
        for (int axis = 0; axis < 2; axis++)
            (i < SOURCES ? sources[i] : stations[i - SOURCES])[axis] = WIDTH * uniform();
    for (int pick = 0; pick < PICKS; pick++) {
        source[pick] = pick / (STATIONS / 2);
        station[pick] = 2 * (pick % (STATIONS / 2)) + (uniform() < 0.5);
        const double *from = sources[source[pick]], *to = stations[station[pick]];
        double length = hypot(to[0] - from[0], to[1] - from[1]) / STEPS;
        for (int step = 0; step < STEPS; step++) {
            double along = (step + 0.5) / STEPS;
            int column = (from[0] + along * (to[0] - from[0])) * SIDE / WIDTH;
            int row = (from[1] + along * (to[1] - from[1])) * SIDE / WIDTH;
            lengths[pick][row * SIDE + column] += length;
            times[pick] += length * truth(row * SIDE + column);
        }
        times[pick] += 0.1 * (uniform() - 0.5) + (pick % 20 == 7);
    }
}

/* Add a damped least-squares fit of the values to the model, one cell at a time. */
static void update(double *model, double *values) {
    for (int turn = 0; turn < SWEEPS * CELLS; turn++) {
        int cell = turn % CELLS;
        double pull = -100 * model[cell], weight = 100;
        for (int pick = 0; pick < PICKS; pick++) {
            pull += lengths[pick][cell] * values[pick];
            weight += lengths[pick][cell] * lengths[pick][cell];
        }
        model[cell] += pull / weight;
        for (int pick = 0; pick < PICKS; pick++)
            values[pick] -= lengths[pick][cell] * pull / weight;
    }
}

/* Returns the relative error of the model. Without a solver, the picks are used as they are. */
static double invert(ttfill_solver *solver) {
    double model[CELLS] = {0}, residuals[PICKS], values[PICKS], square = 0;
    for (int pass = 0; pass < PASSES; pass++) {
        for (int pick = 0; pick < PICKS; pick++)
            values[pick] = residuals[pick] = times[pick] - delay(pick, model);
        if (solver) {
            check(ttfill_reweigh(solver, residuals, PICKS));
            check(ttfill_solve(solver, residuals, PICKS, values, PICKS));
        }
        update(model, values);
    }
    for (int cell = 0; cell < CELLS; cell++) square += pow(model[cell] / truth(cell) - 1, 2);
    return sqrt(square / CELLS);
}

int main(void) {
    make_survey();
    ttfill_survey survey = {
        .n_sources = SOURCES, .sources = sources[0], .n_stations = STATIONS,
        .stations = stations[0], .n_picks = PICKS, .source = source, .station = station,
        .residuals = times,
    };
    ttfill_solver *solver;
    check(ttfill_create(&solver, &survey, "threads=1"));
    fputs(ttfill_warnings(solver), stderr);

    printf("error of the model, from the picks as they are: %.4f\n", invert(NULL));
    printf("error of the model, with ttfill in the loop: %.4f\n", invert(solver));

    double scores[PICKS];
    int outliers = 0;
    check(ttfill_scores(solver, scores, PICKS));
    for (int pick = 0; pick < PICKS; pick++) outliers += fabs(scores[pick]) > 5;
    printf("outliers found: %d of %d\n", outliers, PICKS / 20);
    check(ttfill_free(solver));
}
