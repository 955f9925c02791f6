/* Solves the survey in survey.bin with two solvers on two threads, and writes what each found.
   Usage: agree OPTIONS CALLS. With -DWITH_MPI, each rank does all that. */
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <ttfill.h>
#ifdef WITH_MPI
#include <mpi.h>
#endif

static ttfill_survey survey;
static const double *later;
static const char *options;
static int rank, calls;

static void check(int status) {
    if (status) exit(fprintf(stderr, "%d: %s\n", status, ttfill_last_error()) > 0);
}

static void *take(FILE *file, size_t size, int count) {
    void *array = malloc(size * count);
    if (fread(array, size, count, file) != (size_t)count) exit(2);
    return array;
}

static long resident_pages(void) {
    long pages;
    FILE *file = fopen("/proc/self/statm", "r");
    if (fscanf(file, "%*d %ld", &pages) != 1) exit(2);
    fclose(file);
    return pages;
}

static pthread_barrier_t together;
static long pages[2];

static void *work(void *thread) {
    int n = survey.n_picks, m = survey.n_queries;
    double found[3 * m + n], spare[m + n];
    bool use[n];
    char name[40];
    ttfill_solver *solver;
    check(ttfill_create(&solver, &survey, options));
    pthread_barrier_wait(&together);
    check(ttfill_solve(solver, later, n, found, m));
    check(ttfill_reweigh(solver, later, n));
    check(ttfill_solve(solver, later, n, found + m, m));
    check(ttfill_scores(solver, found + 2 * m, n));
    for (int pick = 0; pick < n; pick++) {
        use[pick] = pick % 10 != 3;
        spare[pick] = use[pick] ? later[pick] : NAN;
    }
    check(ttfill_reweigh_using(solver, spare, use, n));
    check(ttfill_solve_using(solver, spare, use, n, found + 2 * m + n, m));
    for (int round = 0; round < 2; round++) { /* the first touches all that is ever used */
        for (int call = 0; call < (round ? calls : calls / 100); call++) {
            check(ttfill_solve(solver, call % 2 ? later : survey.residuals, n, spare, m));
            check(ttfill_scores(solver, spare, n));
        }
        if (pthread_barrier_wait(&together)) pages[round] = resident_pages();
        pthread_barrier_wait(&together);
    }
    check(ttfill_free(solver));
    snprintf(name, sizeof name, "found-%d-%ld.bin", rank, (long)thread);
    FILE *file = fopen(name, "wb");
    fwrite(found, sizeof found, 1, file);
    fclose(file);
    return NULL;
}

int main(int count, char **arguments) {
#ifdef WITH_MPI
    int level;
    MPI_Init_thread(&count, &arguments, MPI_THREAD_FUNNELED, &level);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
#endif
    options = arguments[count - 2];
    calls = atoi(arguments[count - 1]);
    FILE *file = fopen("survey.bin", "rb");
    int *n = take(file, sizeof(int), 4);
    survey = (ttfill_survey){
        .n_sources = n[0], .n_stations = n[1], .n_picks = n[2], .n_queries = n[3]};
    survey.sources = take(file, sizeof(double), 3 * n[0]);
    survey.stations = take(file, sizeof(double), 3 * n[1]);
    survey.source = take(file, sizeof(int), n[2]);
    survey.station = take(file, sizeof(int), n[2]);
    survey.residuals = take(file, sizeof(double), n[2]);
    survey.uncertainties = take(file, sizeof(double), n[2]);
    later = take(file, sizeof(double), n[2]);
    survey.query_source = take(file, sizeof(int), n[3]);
    survey.query_station = take(file, sizeof(int), n[3]);
    fclose(file);

    pthread_t threads[2];
    pthread_barrier_init(&together, NULL, 2);
    for (long i = 0; i < 2; i++) pthread_create(&threads[i], NULL, work, (void *)i);
    for (int i = 0; i < 2; i++) pthread_join(threads[i], NULL);
    printf("%ld\n", pages[1] - pages[0]);
#ifdef WITH_MPI
    MPI_Finalize();
#endif
}
