/* Moves and multiplies the blocks of flat buffers, for layout.py and multiplication.py. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "copy.h"

static PyObject *copy_blocks(PyObject *self, PyObject *args) {
    Py_buffer source, target, shapes, source_places, target_places;
    const char *flips; /* whether each block changes its sign; there are none if none does */
    Py_ssize_t flip_count;
    int rank, width, part, parts;
    if (!PyArg_ParseTuple(args, "y*w*y*y*y*y#iiii", &source, &target, &shapes, &source_places,
                          &target_places, &flips, &flip_count, &rank, &width, &part, &parts))
        return NULL;
    int64_t blocks = source_places.len / (8 * (rank + 1));
    int valid = rank <= 64 && shapes.len == 8 * blocks * rank &&
                source_places.len == target_places.len && (!flip_count || flip_count == blocks);
    if (valid) {
        Py_BEGIN_ALLOW_THREADS
        for (int64_t block = 0; block < blocks; block++) {
            const int64_t *shape = (int64_t *)shapes.buf + block * rank;
            const int64_t *from = (int64_t *)source_places.buf + block * (rank + 1);
            const int64_t *to = (int64_t *)target_places.buf + block * (rank + 1);
            Axis axes[MAX_AXES];
            int count = 0;
            if (width > 1) axes[count++] = (Axis){width, 1, 1};
            for (int i = 0; i < rank; i++)
                if (shape[i] > 1)
                    axes[count++] = (Axis){shape[i], width * from[i + 1], width * to[i + 1]};
            count = simplify(axes, count);
            copy_block((double *)source.buf + width * from[0], (double *)target.buf + width * to[0],
                       axes, count, (int)((part + block) % parts), parts,
                       flip_count && flips[block]);
        }
        Py_END_ALLOW_THREADS
    }
    PyBuffer_Release(&source);
    PyBuffer_Release(&target);
    PyBuffer_Release(&shapes);
    PyBuffer_Release(&source_places);
    PyBuffer_Release(&target_places);
    if (!valid) return PyErr_Format(PyExc_ValueError, "the two layouts do not match");
    Py_RETURN_NONE;
}

typedef void Gemm(char *, char *, int *, int *, int *, double *, double *, int *, double *, int *,
                  double *, double *, int *);

/* Each row of the table is a product in the terms of BLAS: three starts, and m, n and k. */
static PyObject *multiply(PyObject *self, PyObject *args) {
    PyObject *capsule;
    const int64_t *table;
    char *forms;
    Py_ssize_t bytes;
    Py_buffer a, b, c;
    int width;
    if (!PyArg_ParseTuple(args, "Oiy#yy*y*w*", &capsule, &width, &table, &bytes, &forms, &a, &b, &c))
        return NULL;
    Gemm *gemm = (Gemm *)PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule));
    double one[2] = {1, 0}, zero[2] = {0, 0};
    Py_BEGIN_ALLOW_THREADS
    for (const int64_t *row = table; gemm && row < table + bytes / 8; row += 6) {
        int m = (int)row[3], n = (int)row[4], k = (int)row[5];
        double *target = (double *)c.buf + width * row[2];
        if (k)
            gemm(forms, forms + 1, &m, &n, &k, one, (double *)a.buf + width * row[0],
                 forms[0] == 'N' ? &m : &k, (double *)b.buf + width * row[1],
                 forms[1] == 'N' ? &k : &n, zero, target, &m);
        else
            memset(target, 0, 8 * width * row[3] * row[4]);
    }
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&a);
    PyBuffer_Release(&b);
    PyBuffer_Release(&c);
    if (!gemm) return NULL;
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"copy_blocks", copy_blocks, METH_VARARGS, "Copy strided blocks between flat buffers."},
    {"multiply", multiply, METH_VARARGS, "Run the matrix products of a table."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_blocks", NULL, -1, methods};

PyMODINIT_FUNC PyInit__blocks(void) { return PyModule_Create(&module); }
