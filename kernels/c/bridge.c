/* Calling ttfill._c_interface. */
#include "interpreter.h"

#include <limits.h>
#include <pthread.h>
#include <stddef.h>

#include "bridge.h"

static char python[PATH_MAX], starter[PATH_MAX];
static PyObject *interface;
static int (*call_kernel)(void *, const double *, const bool *, ptrdiff_t, double *, ptrdiff_t);

/* Turn the pending exception into a status and a message. */
static int failure(char *message) {
    PyObject *kind, *error, *traceback, *answer;
    const char *text = "Python failed, and could not say why";
    int status = interface ? TTFILL_FAILED : TTFILL_NO_PYTHON;
    PyErr_Fetch(&kind, &error, &traceback);
    PyErr_NormalizeException(&kind, &error, &traceback);
    answer = interface ? PyObject_CallMethod(interface, "explain", "(O)", error) : NULL;
    if (answer) PyArg_ParseTuple(answer, "iy", &status, &text);
    else if (!interface && (answer = PyUnicode_FromFormat("cannot import ttfill: %S", error)))
        text = PyUnicode_AsUTF8(answer);
    snprintf(message, MESSAGE_SIZE, "%s", text ? text : "cannot import ttfill");
    Py_XDECREF(answer);
    Py_XDECREF(kind);
    Py_XDECREF(error);
    Py_XDECREF(traceback);
    PyErr_Clear();
    return status;
}

static int start(const char *executable, const char *site, char *message) {
    snprintf(python, sizeof python, "%s", executable);
    snprintf(starter, sizeof starter, "%s/ttfill/_c_start.py", site);
    return start_interpreter(python, message);
}

/* Run _c_start.py by its path, since to import it would import NumPy first. */
static int prepare_imports(void) {
    const char *name = "_ttfill_start";
    PyObject *machinery, *loader = NULL, *code = NULL, *module = NULL, *done = NULL;
    if ((machinery = PyImport_ImportModule("importlib.machinery")) &&
        (loader = PyObject_CallMethod(machinery, "SourceFileLoader", "sN", name,
                                      PyUnicode_DecodeFSDefault(starter))) &&
        (code = PyObject_CallMethod(loader, "get_code", "s", name)) &&
        (module = PyImport_ExecCodeModule(name, code)))
        done = PyObject_CallMethod(module, "prepare", "y", interpreter_is_ours() ? python : NULL);
    Py_XDECREF(machinery);
    Py_XDECREF(loader);
    Py_XDECREF(code);
    Py_XDECREF(module);
    Py_XDECREF(done);
    return done != NULL;
}

static void import_interface(void) {
    static int prepared;
    if (!prepared && !(prepared = watch_for_the_end() && prepare_imports())) return;
    PyObject *module = PyImport_ImportModule("ttfill._c_interface");
    if (!module) return;
    PyObject *capsule = PyObject_CallMethod(module, "start", "i", interpreter_is_ours());
    if (capsule) *(void **)&call_kernel = PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule));
    if (call_kernel) interface = Py_NewRef(module);
    Py_XDECREF(capsule);
    Py_DECREF(module);
}

/* Whether the interface is there, by now. The thread that imports it needs the GIL meanwhile. */
static int imported(void) {
    static pthread_mutex_t importing = PTHREAD_MUTEX_INITIALIZER;
    if (interface) return 1;
    Py_BEGIN_ALLOW_THREADS
    pthread_mutex_lock(&importing);
    Py_END_ALLOW_THREADS
    if (!interface) import_interface();
    pthread_mutex_unlock(&importing);
    return interface != NULL;
}

/* Take over what `create` or `load` returned. */
static int adopt(ttfill_solver *solver, PyObject *answer, char *message) {
    PyObject *handle, *compiled;
    const char *warnings;
    int good = answer && PyArg_ParseTuple(answer, "OOyii", &handle, &compiled, &warnings,
                                          &solver->n_picks, &solver->n_queries);
    if (good && !(solver->warnings = strdup(warnings))) {
        PyErr_NoMemory();
        good = 0;
    }
    int status = good ? TTFILL_DONE : failure(message);
    if (good) {
        solver->handle = Py_NewRef(handle);
        solver->compiled = compiled;
    }
    Py_XDECREF(answer);
    return status;
}

#define BYTES(array, count) (const char *)(array), (Py_ssize_t)(count) * (Py_ssize_t)sizeof *(array)

static int create(ttfill_solver *solver, const ttfill_survey *s, const char *options,
                  char *message) {
    PyGILState_STATE gil;
    if (!enter_python(&gil, message)) return TTFILL_NO_PYTHON;
    PyObject *answer = !imported() ? NULL : PyObject_CallMethod(
        interface, "create", "y#y#(y#y#)y#y#(y#y#)y",
        BYTES(s->sources, 3L * s->n_sources), BYTES(s->stations, 3L * s->n_stations),
        BYTES(s->source, s->n_picks), BYTES(s->station, s->n_picks),
        BYTES(s->residuals, s->n_picks), BYTES(s->uncertainties, s->n_picks),
        BYTES(s->query_source, s->n_queries), BYTES(s->query_station, s->n_queries), options);
    int status = adopt(solver, answer, message);
    leave_python(gil);
    return status;
}

static int load(ttfill_solver *solver, const char *fit, const char *queries, const char *options,
                char *message) {
    PyGILState_STATE gil;
    if (!enter_python(&gil, message)) return TTFILL_NO_PYTHON;
    PyObject *answer =
        imported() ? PyObject_CallMethod(interface, "load", "yyy", fit, queries, options) : NULL;
    int status = adopt(solver, answer, message);
    leave_python(gil);
    return status;
}

static int pick(ttfill_solver *solver, int row, const char **source, const char **station,
                double *residual, char *message) {
    PyGILState_STATE gil;
    if (!enter_python(&gil, message)) return TTFILL_NO_PYTHON;
    PyObject *answer = PyObject_CallMethod(solver->handle, "pick", "i", row);
    int good = answer && PyArg_ParseTuple(answer, "yyd", source, station, residual);
    int status = good ? TTFILL_DONE : failure(message);
    Py_XDECREF(answer);
    leave_python(gil);
    return status;
}

/* A method of the handle that takes a value for each pick and perhaps flags, and gives a status. */
static int on_picks(ttfill_solver *solver, const char *method, const double *array, int access,
                    const bool *use, char *message) {
    PyGILState_STATE gil;
    if (!enter_python(&gil, message)) return TTFILL_NO_PYTHON;
    PyObject *view = PyMemoryView_FromMemory((char *)BYTES(array, solver->n_picks), access);
    PyObject *answer =
        view ? PyObject_CallMethod(solver->handle, method, "Ny#", view, BYTES(use, solver->n_picks))
             : NULL;
    int status = answer ? (int)PyLong_AsLong(answer) : failure(message);
    Py_XDECREF(answer);
    leave_python(gil);
    return status;
}

static int reweigh(ttfill_solver *solver, const double *residuals, const bool *use, char *message) {
    return on_picks(solver, "reweigh", residuals, PyBUF_READ, use, message);
}

static int scores(ttfill_solver *solver, double *out, char *message) {
    return on_picks(solver, "scores", out, PyBUF_WRITE, NULL, message);
}

static int solve(ttfill_solver *solver, const double *residuals, const bool *use, double *values,
                 char *message) {
    if (!hold_interpreter(message)) return TTFILL_NO_PYTHON;
    int status =
        call_kernel(solver->compiled, residuals, use, solver->n_picks, values, solver->n_queries);
    release_interpreter();
    return status;
}

/* A solve has only one thing to warn of, so the longer text is made once. */
static const char *warnings(ttfill_solver *solver) {
    PyGILState_STATE gil;
    char unused[MESSAGE_SIZE];
    if (!enter_python(&gil, unused)) return solver->warnings;
    PyObject *text = PyObject_CallMethod(solver->handle, "with_caveat", NULL);
    int warns = text && PyBytes_Check(text);
    if (warns && !solver->longer) solver->longer = strdup(PyBytes_AsString(text));
    Py_XDECREF(text);
    PyErr_Clear();
    leave_python(gil);
    return warns && solver->longer ? solver->longer : solver->warnings;
}

static void release(ttfill_solver *solver) {
    PyGILState_STATE gil;
    char unused[MESSAGE_SIZE];
    free(solver->warnings);
    free(solver->longer);
    if (!enter_python(&gil, unused)) return;
    Py_DECREF((PyObject *)solver->handle);
    leave_python(gil);
}

EXPORTED const Bridge ttfill_bridge = {
    start, create, load, pick, solve, reweigh, scores, warnings, release,
};
