/* A program that embeds Python itself. Usage: own_python SCENE, beside fit.nc. */
#include <Python.h>
#include <pthread.h>
#include <semaphore.h>
#include <ttfill.h>

static ttfill_solver *solver;
static sem_t reached, allowed;

static void say(const char *call, int status) {
    printf("%s %d%s%s\n", call, status, status ? " " : "", status ? ttfill_last_error() : "");
}

static int load(ttfill_solver **made) { return ttfill_load(made, "fit.nc", NULL, "phase=P"); }

static void *load_and_free(void *unused) {
    ttfill_solver *own;
    say("load", load(&own));
    ttfill_free(own);
    return NULL;
}

static void *load_and_linger(void *unused) {
    load_and_free(NULL);
    sem_post(&reached);
    sem_wait(&allowed);
    return NULL;
}

static pthread_t spawn(void *(*work)(void *)) {
    pthread_t thread;
    pthread_create(&thread, NULL, work, NULL);
    return thread;
}

static void await_without_gil(void) {
    Py_BEGIN_ALLOW_THREADS
    sem_wait(&reached);
    Py_END_ALLOW_THREADS
}

static void call_everything(int n) {
    double array[n], place[3] = {0};
    const char *name;
    int zero = 0;
    ttfill_solver *other;
    ttfill_survey survey = {1, place, 1, place, 1, &zero, &zero, place};
    memset(array, 0, sizeof array);
    say("solve", ttfill_solve(solver, array, n, array, n));
    say("scores", ttfill_scores(solver, array, n));
    say("reweigh", ttfill_reweigh(solver, array, n));
    say("pick", ttfill_pick(solver, 0, &name, &name, array));
    say("load", load(&other));
    say("create", ttfill_create(&other, &survey, NULL));
    printf("warnings %s\n", ttfill_warnings(solver));
    say("free", ttfill_free(solver));
}

static void ended(int restart) {
    int n;
    say("load", load(&solver));
    ttfill_sizes(solver, &n, &n);
    Py_FinalizeEx();
    if (restart) Py_Initialize();
    call_everything(n);
}

static void ended_first(void) {
    Py_FinalizeEx();
    load_and_free(NULL);
}

/* The thread that was first to call is still there when Python ends. */
static void outlived(void) {
    pthread_t thread = spawn(load_and_linger);
    await_without_gil();
    Py_FinalizeEx();
    sem_post(&allowed);
    pthread_join(thread, NULL);
}

/* Each is joined with the GIL held. */
static void passing_threads(void) {
    int states = 0;
    for (int round = 0; round < 3; round++) {
        pthread_t thread = spawn(load_and_linger);
        await_without_gil();
        sem_post(&allowed);
        pthread_join(thread, NULL);
    }
    load_and_free(NULL);
    PyThreadState *state = PyInterpreterState_ThreadHead(PyInterpreterState_Main());
    for (; state; state = PyThreadState_Next(state)) states++;
    printf("states %d\n", states);
}

static void *load_twice_with_gil(void *unused) {
    for (int round = 0; round < 2; round++) {
        PyGILState_STATE gil = PyGILState_Ensure();
        load_and_free(NULL);
        PyGILState_Release(gil);
    }
    sem_post(&reached);
    return NULL;
}

static void borrowed_state(void) {
    pthread_t thread = spawn(load_twice_with_gil);
    await_without_gil();
    pthread_join(thread, NULL);
    Py_FinalizeEx();
}

/* Returns with the GIL, while the other thread is in the midst of the first call. */
static pthread_t interrupt_the_start(void) {
    pthread_t thread = spawn(load_and_free);
    PyRun_SimpleString("import sys, time\nwhile 'numpy' not in sys.modules: time.sleep(0.001)");
    return thread;
}

static void racing(void) {
    pthread_t thread = interrupt_the_start();
    load_and_free(NULL);
    PyEval_SaveThread();
    pthread_join(thread, NULL);
}

static void ended_in_a_call(void) {
    pthread_t thread = interrupt_the_start();
    Py_FinalizeEx();
    pthread_join(thread, NULL);
}

int main(int count, char **arguments) {
    const char *scene = arguments[1];
    sem_init(&reached, 0, 0);
    sem_init(&allowed, 0, 0);
    Py_Initialize();
    if (!strcmp(scene, "ended")) ended(0);
    if (!strcmp(scene, "restarted")) ended(1);
    if (!strcmp(scene, "ended_first")) ended_first();
    if (!strcmp(scene, "outlived")) outlived();
    if (!strcmp(scene, "passing_threads")) passing_threads();
    if (!strcmp(scene, "borrowed_state")) borrowed_state();
    if (!strcmp(scene, "racing")) racing();
    if (!strcmp(scene, "ended_in_a_call")) ended_in_a_call();
}
