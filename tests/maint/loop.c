/* A C program that solves fleets on a second thread, while the first one holds the GIL and waits for it. */
#include <Python.h>

#include <maint.h>
#include <pthread.h>
#include <stdio.h>

static void *solve_fleets(void *function) {
    maint_entry solve = *(maint_entry *)function;
    /* A small fleet; one that takes long enough for a kernel to look for Ctrl-C; and three that have no answer. */
    double fleets[][7] = {
        {9, 5, 3, 1, 1, 1, 1},   {1000, 200, 60, 1, 1, 1, 1}, {1e9, 5, 3, 1, 1, 1, 1},
        {9, 5, 3, 1, 1e-200, 1, 1}, {9.5, 5, 3, 1, 1, 1, 1},
    };
    double measures[13];
    for (int fleet = 0; fleet < 5; fleet++) {
        int status = solve(fleets[fleet], 0, measures);
        printf("%d %.17g\n", status, measures[2]);
    }
    return NULL;
}

int main(void) {
    pthread_t thread;
    Py_Initialize();
    maint_entry solve = maint_import("OnDemandFleet");
    if (solve == NULL) {
        PyErr_Print();
        return 1;
    }
    pthread_create(&thread, NULL, solve_fleets, &solve);
    pthread_join(thread, NULL);
    return Py_FinalizeEx();
}
