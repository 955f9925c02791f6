#include "interpreter.h"

#include <dlfcn.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <unistd.h>

#include "bridge.h"

#if PY_VERSION_HEX < 0x030D0000
#define Py_IsFinalizing _Py_IsFinalizing
#endif

static int ours;
static atomic_int ended; /* for good: NumPy cannot be imported into a second interpreter */
static atomic_int holders;

/* Thread states. Libraries such as pyproj count on a thread's state to last as long as it does. */

typedef struct Kept {
    PyThreadState *state;
    struct Kept *next;
} Kept;

static pthread_key_t kept_by_thread;
static _Atomic(Kept *) abandoned;

/* A thread that ends must not wait for the GIL: whoever joins it may hold that, and Python or the
   process may be ending too. So its state is left for the next caller to delete. */
static void abandon(void *value) {
    Kept *kept = value;
    kept->next = abandoned;
    while (!atomic_compare_exchange_weak(&abandoned, &kept->next, kept)) continue;
}

static void delete_abandoned_states(void) {
    for (Kept *next, *kept = atomic_exchange(&abandoned, NULL); kept; kept = next) {
        next = kept->next;
        PyThreadState_Clear(kept->state);
#if PY_VERSION_HEX >= 0x030C0000
        kept->state->_status.bound_gilstate = 0; /* or Python would forget this thread's instead */
#endif
        PyThreadState_Delete(kept->state);
        free(kept);
    }
}

/* A state that the program made is kept too, but is not ours to delete. */
static void keep_state(int made_by_us) {
    static _Thread_local uint64_t kept_id;
    PyThreadState *state = PyThreadState_Get();
    if (kept_id == PyThreadState_GetID(state)) return;
    kept_id = PyThreadState_GetID(state);
    PyGILState_Ensure(); /* never released, so no release is the last */
    Kept *kept = made_by_us ? malloc(sizeof *kept) : NULL;
    if (!kept) return;
    kept->state = state;
    pthread_setspecific(kept_by_thread, kept);
}

/* The start. */

/* The program keeps its locale, its standard streams and its signals. The PYTHON* variables may be
   meant for another Python, so _c_start.py chooses among them, and then imports `site`. */
static PyStatus initialise(const char *python) {
    PyPreConfig first;
    PyPreConfig_InitIsolatedConfig(&first);
    first.utf8_mode = 1;
    /* LeakSanitizer cannot see the pointers in Python's own arenas. */
    if (dlsym(RTLD_DEFAULT, "__lsan_disable")) first.allocator = PYMEM_ALLOCATOR_MALLOC;
    PyStatus status = Py_PreInitialize(&first);
    if (PyStatus_Exception(status)) return status;

    PyConfig config;
    PyConfig_InitIsolatedConfig(&config);
    config.isolated = config.site_import = 0;
    config.user_site_directory = 1;
    status = PyConfig_SetBytesString(&config, &config.program_name, python);
    if (!PyStatus_Exception(status)) status = Py_InitializeFromConfig(&config);
    PyConfig_Clear(&config);
    if (PyStatus_Exception(status)) return status;

    struct sigaction programs;
    sigaction(SIGINT, NULL, &programs);
    Py_XDECREF(PyImport_ImportModule("signal")); /* its first import takes Ctrl-C regardless */
    sigaction(SIGINT, &programs, NULL);
    PyErr_Clear();
    PyEval_SaveThread();
    return status;
}

static void forget_other_threads(void) {
    holders = 0;
    abandoned = NULL; /* Python deletes their states in the child of a fork */
}

int start_interpreter(const char *python, char *message) {
    static PyStatus outcome; /* an interpreter that failed to start cannot be started again */
    if (!ours && !Py_IsInitialized() && !Py_IsFinalizing()) { /* which stays true after the end */
        ours = 1;
        outcome = initialise(python);
    }
    if (PyStatus_Exception(outcome)) {
        snprintf(message, MESSAGE_SIZE, "cannot start %.900s: %s", python,
                 outcome.err_msg ? outcome.err_msg : "it asked to exit");
        return TTFILL_NO_PYTHON;
    }
    if (pthread_key_create(&kept_by_thread, abandon) ||
        pthread_atfork(NULL, NULL, forget_other_threads)) {
        snprintf(message, MESSAGE_SIZE, "cannot keep track of the program's threads");
        return TTFILL_NO_PYTHON;
    }
    return TTFILL_DONE;
}

int interpreter_is_ours(void) { return ours; }

/* The end. Python would kill a thread that is still in a call, so those calls finish first. */

static PyObject *end(PyObject *Py_UNUSED(self), PyObject *Py_UNUSED(nothing)) {
    ended = 1;
    Py_BEGIN_ALLOW_THREADS
    while (holders > 0) usleep(1000);
    Py_END_ALLOW_THREADS
    Py_RETURN_NONE;
}

int watch_for_the_end(void) {
    static PyMethodDef method = {"end_ttfill", end, METH_NOARGS, NULL};
    PyObject *atexit = PyImport_ImportModule("atexit");
    if (!atexit) return 0;
    PyObject *done = PyObject_CallMethod(atexit, "register", "N", PyCFunction_New(&method, NULL));
    Py_DECREF(atexit);
    Py_XDECREF(done);
    return done != NULL;
}

/* Calls. */

int hold_interpreter(char *message) {
    holders++;
    if (!ended && Py_IsInitialized()) return 1;
    holders--;
    snprintf(message, MESSAGE_SIZE, "this program has ended its Python, and ttfill cannot run in "
             "another: call Py_FinalizeEx only after the last call of ttfill");
    return 0;
}

void release_interpreter(void) { holders--; }

int enter_python(PyGILState_STATE *gil, char *message) {
    if (!hold_interpreter(message)) return 0;
    int stateless = !PyGILState_GetThisThreadState();
    *gil = PyGILState_Ensure();
    keep_state(stateless);
    delete_abandoned_states();
    return 1;
}

void leave_python(PyGILState_STATE gil) {
    PyGILState_Release(gil);
    release_interpreter();
}
