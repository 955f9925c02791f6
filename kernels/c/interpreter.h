/* The interpreter's life, and that of each thread in it. */
#ifndef TTFILL_INTERPRETER_H
#define TTFILL_INTERPRETER_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

/* Start `python`, unless the program has started its own. Returns a status, and never waits for the
   GIL. Calls must take turns. */
int start_interpreter(const char *python, char *message);

int interpreter_is_ours(void);

/* Have the interpreter tell us when it ends. Needs the GIL, and returns 0 with an exception. */
int watch_for_the_end(void);

/* Between these two the interpreter cannot end. `hold` returns 0 and a message if it has. */
int hold_interpreter(char *message);
void release_interpreter(void);

/* The same, with the GIL. The caller may have it already. */
int enter_python(PyGILState_STATE *gil, char *message);
void leave_python(PyGILState_STATE gil);

#endif
