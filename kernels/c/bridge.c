/* Starting the interpreter inside another program, and calling ttfill._c_interface. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <dlfcn.h>
#include <signal.h>

#include "bridge.h"

extern Bridge ttfill_bridge;
static PyObject *interface;

/* Turn the pending exception into a status and a message. */
static int failure(char *message) {
    PyObject *kind, *error, *traceback, *answer;
    const char *text = "Python failed, and could not say why";
    int status = TTFILL_FAILED;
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

/* The host keeps its locale, its standard streams and its signals. */
static PyStatus initialise(const char *python) {
    PyPreConfig first;
    PyPreConfig_InitPythonConfig(&first);
    first.configure_locale = first.parse_argv = 0;
    first.utf8_mode = 1;
    /* LeakSanitizer cannot see the pointers in Python's own arenas. */
    if (dlsym(RTLD_DEFAULT, "__lsan_disable")) first.allocator = PYMEM_ALLOCATOR_MALLOC;
    PyStatus status = Py_PreInitialize(&first);
    if (PyStatus_Exception(status)) return status;

    PyConfig config;
    PyConfig_InitPythonConfig(&config);
    config.install_signal_handlers = config.configure_c_stdio = config.parse_argv = 0;
    config.pathconfig_warnings = 0;
    status = PyConfig_SetBytesString(&config, &config.program_name, python);
    if (!PyStatus_Exception(status)) status = Py_InitializeFromConfig(&config);
    PyConfig_Clear(&config);
    if (PyStatus_Exception(status)) return status;

    struct sigaction hosts;
    sigaction(SIGINT, NULL, &hosts);
    Py_XDECREF(PyImport_ImportModule("signal")); /* its first import takes Ctrl-C regardless */
    sigaction(SIGINT, &hosts, NULL);
    PyErr_Clear();
    PyEval_SaveThread();
    return status;
}

/* From the folder that this library is in, should Python not look there by itself. */
static int import_interface(const char *site, int embedded) {
    PyObject *path = PySys_GetObject("path"), *folder = PyUnicode_DecodeFSDefault(site);
    int ready = folder && (PySequence_Contains(path, folder) || !PyList_Insert(path, 0, folder));
    Py_XDECREF(folder);
    PyObject *module = ready ? PyImport_ImportModule("ttfill._c_interface") : NULL;
    PyObject *solve = module ? PyObject_CallMethod(module, "start", "i", embedded) : NULL;
    if (!solve) {
        Py_XDECREF(module);
        return 0;
    }
    *(void **)&ttfill_bridge.solve = PyCapsule_GetPointer(solve, PyCapsule_GetName(solve));
    Py_DECREF(solve);
    interface = module;
    return 1;
}

static int start(const char *python, const char *site, char *message) {
    static int embedded;
    static PyStatus outcome; /* an interpreter that failed to start cannot be started again */
    if (!embedded && !Py_IsInitialized()) {
        embedded = 1;
        outcome = initialise(python);
    }
    if (PyStatus_Exception(outcome)) {
        snprintf(message, MESSAGE_SIZE, "cannot start %.900s: %s; is PYTHONHOME wrong?", python,
                 outcome.err_msg ? outcome.err_msg : "it asked to exit");
        return TTFILL_NO_PYTHON;
    }
    PyGILState_STATE state = PyGILState_Ensure();
    int status = import_interface(site, embedded) ? TTFILL_DONE : failure(message);
    PyGILState_Release(state);
    return status;
}

/* Take over what `create` or `load` returned. */
static int adopt(ttfill_solver *solver, PyObject *answer, char *message) {
    PyObject *handle, *compiled;
    int good = answer && PyArg_ParseTuple(answer, "OOyii", &handle, &compiled, &solver->warnings,
                                          &solver->n_picks, &solver->n_queries);
    if (good) {
        solver->handle = Py_NewRef(handle);
        solver->compiled = compiled;
    }
    Py_XDECREF(answer);
    return good ? TTFILL_DONE : failure(message);
}

#define BYTES(array, count) (const char *)(array), (Py_ssize_t)(count) * (Py_ssize_t)sizeof *(array)

static int create(ttfill_solver *solver, const ttfill_survey *s, const char *options,
                  char *message) {
    PyGILState_STATE state = PyGILState_Ensure();
    PyObject *answer = PyObject_CallMethod(
        interface, "create", "y#y#(y#y#)y#y#(y#y#)y",
        BYTES(s->sources, 3L * s->n_sources), BYTES(s->stations, 3L * s->n_stations),
        BYTES(s->source, s->n_picks), BYTES(s->station, s->n_picks),
        BYTES(s->residuals, s->n_picks), BYTES(s->uncertainties, s->n_picks),
        BYTES(s->query_source, s->n_queries), BYTES(s->query_station, s->n_queries), options);
    int status = adopt(solver, answer, message);
    PyGILState_Release(state);
    return status;
}

static int load(ttfill_solver *solver, const char *fit, const char *queries, const char *options,
                char *message) {
    PyGILState_STATE state = PyGILState_Ensure();
    PyObject *answer = PyObject_CallMethod(interface, "load", "yyy", fit, queries, options);
    int status = adopt(solver, answer, message);
    PyGILState_Release(state);
    return status;
}

static int pick(ttfill_solver *solver, int row, const char **source, const char **station,
                double *residual, char *message) {
    PyGILState_STATE state = PyGILState_Ensure();
    PyObject *answer = PyObject_CallMethod(solver->handle, "pick", "i", row);
    int good = answer && PyArg_ParseTuple(answer, "yyd", source, station, residual);
    int status = good ? TTFILL_DONE : failure(message);
    Py_XDECREF(answer);
    PyGILState_Release(state);
    return status;
}

/* A method of the handle that takes an array with a value for each pick, and returns a status. */
static int on_picks(ttfill_solver *solver, const char *method, const double *array, int access,
                    char *message) {
    PyGILState_STATE state = PyGILState_Ensure();
    PyObject *view = PyMemoryView_FromMemory((char *)BYTES(array, solver->n_picks), access);
    PyObject *answer = view ? PyObject_CallMethod(solver->handle, method, "(N)", view) : NULL;
    int status = answer ? (int)PyLong_AsLong(answer) : failure(message);
    Py_XDECREF(answer);
    PyGILState_Release(state);
    return status;
}

static int reweigh(ttfill_solver *solver, const double *residuals, char *message) {
    return on_picks(solver, "reweigh", residuals, PyBUF_READ, message);
}

static int scores(ttfill_solver *solver, double *out, char *message) {
    return on_picks(solver, "scores", out, PyBUF_WRITE, message);
}

static void release(ttfill_solver *solver) {
    if (!Py_IsInitialized()) return; /* a host's interpreter has ended, and freed it */
    PyGILState_STATE state = PyGILState_Ensure();
    Py_DECREF((PyObject *)solver->handle);
    PyGILState_Release(state);
}

EXPORTED Bridge ttfill_bridge = {start, create, load, pick, reweigh, scores, release, NULL};
