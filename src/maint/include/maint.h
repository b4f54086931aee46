/* Solving one of maint's models from C or C++. maint.entry_point describes the arguments. */
#ifndef MAINT_H
#define MAINT_H

/* What an entry point returns. With any status but MAINT_SOLVED, the measures are NaN. */
enum maint_status {
    MAINT_SOLVED = 0,
    MAINT_OVERLOADED = 1,    /* Units fail faster than they can be replaced, so there is no long run. */
    MAINT_PAST_A_LIMIT = 2,  /* The case needs more states or memory than ctmc.limits allows. */
    MAINT_OUT_OF_RANGE = 3,  /* The parameters differ by too many orders of magnitude for double precision. */
    MAINT_NOT_CONVERGED = 4, /* The solver could not reach its accuracy. */
    MAINT_BAD_INPUT = 5      /* The model's constructor would refuse these parameters. */
};

/* It needs no GIL, and any number of threads may call it at once. */
typedef int (*maint_entry)(const double *parameters, int channels, double *measures);

/* The name of the capsule that holds an entry point. */
#define MAINT_CAPSULE "int (const double *, int, double *)"

#ifdef Py_PYTHON_H
/* The entry point of the model with this name, such as "OnDemandFleet", or NULL with a Python exception set.
   Include Python.h first, and hold the GIL for this call. */
static inline maint_entry maint_import(const char *model) {
    PyObject *module = PyImport_ImportModule("maint");
    PyObject *kind = module ? PyObject_GetAttrString(module, model) : NULL;
    PyObject *entry = kind ? PyObject_CallMethod(module, "entry_point", "O", kind) : NULL;
    PyObject *capsule = entry ? PyObject_GetAttrString(entry, "capsule") : NULL;
    void *function = capsule ? PyCapsule_GetPointer(capsule, MAINT_CAPSULE) : NULL;
    Py_XDECREF(capsule);
    Py_XDECREF(entry);
    Py_XDECREF(kind);
    Py_XDECREF(module);
    return (maint_entry)function;
}
#endif

#endif
