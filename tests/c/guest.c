/* Loads a fit twice over, and says how that went and what has become of the host's own settings. */
#include <locale.h>
#include <signal.h>
#include <stdio.h>
#include <ttfill.h>

int main(void) {
    struct sigaction interrupt;
    ttfill_solver *solver;
    signal(SIGINT, SIG_DFL);
    ttfill_load(&solver, "absent.nc", NULL, NULL);
    int status = ttfill_load(&solver, "absent.nc", NULL, NULL);
    sigaction(SIGINT, NULL, &interrupt);
    printf("%d %s %s\n%s\n", status, setlocale(LC_CTYPE, NULL),
           interrupt.sa_handler == SIG_DFL ? "default" : "taken", ttfill_last_error());
}
