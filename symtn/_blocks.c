/* Copies strided blocks from one flat buffer to another. See symtn/tensor/layout.py. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdint.h>

#define MAX_AXES 72 /* NumPy's 64, one for complex numbers, and padding */

typedef struct {
    int64_t size, from, to; /* extent, and the strides in the source and the target */
} Axis;

static int64_t finest(Axis axis) { return axis.from < axis.to ? axis.from : axis.to; }

/* Sorts the axes so that near neighbours in memory come first, and merges those that run on. */
static int simplify(Axis *axes, int count) {
    for (int i = 1; i < count; i++) {
        Axis axis = axes[i];
        int j = i;
        for (; j > 0 && axes[j - 1].to > axis.to; j--) axes[j] = axes[j - 1];
        axes[j] = axis;
    }
    int kept = 0;
    for (int i = 0; i < count; i++) {
        Axis *last = axes + (kept ? kept - 1 : 0);
        if (kept && axes[i].from == last->from * last->size && axes[i].to == last->to * last->size)
            last->size *= axes[i].size;
        else
            axes[kept++] = axes[i];
    }
    for (int i = 2; i < kept; i++) {
        Axis axis = axes[i];
        int j = i;
        for (; j > 1 && finest(axes[j - 1]) > finest(axis); j--) axes[j] = axes[j - 1];
        axes[j] = axis;
    }
    while (kept < 2) axes[kept++] = (Axis){1, 0, 0};
    /* A very short inner loop is all overhead: trade it for the longest of the next few. */
    if (axes[0].size < 4) {
        int longest = 0;
        for (int i = 1; i < kept && i < 4; i++)
            if (axes[i].size > axes[longest].size) longest = i;
        Axis axis = axes[longest];
        for (int i = longest; i > 0; i--) axes[i] = axes[i - 1];
        axes[0] = axis;
    }
    return kept;
}

static void copy_plane(const double *from, double *to, Axis inner, Axis outer) {
    for (int64_t j = 0; j < outer.size; j++, from += outer.from, to += outer.to) {
        if (inner.from == 1 && inner.to == 1) {
            int64_t i = 0;
            for (; i + 4 <= inner.size; i += 4) memcpy(to + i, from + i, 4 * sizeof(double));
            for (; i < inner.size; i++) to[i] = from[i];
        } else {
            for (int64_t i = 0; i < inner.size; i++) to[i * inner.to] = from[i * inner.from];
        }
    }
}

/* Copies one thread's share of the planes of a block. */
static void copy_block(const double *from, double *to, Axis *axes, int count, int part, int parts) {
    int64_t planes = 1, index[MAX_AXES];
    for (int i = 2; i < count; i++) planes *= axes[i].size;
    int64_t first = planes * part / parts, end = planes * (part + 1) / parts, rest = first;
    for (int i = 2; i < count; i++) {
        index[i] = rest % axes[i].size;
        rest /= axes[i].size;
        from += index[i] * axes[i].from;
        to += index[i] * axes[i].to;
    }
    for (int64_t plane = first; plane < end; plane++) {
        copy_plane(from, to, axes[0], axes[1]);
        for (int i = 2; i < count; i++) {
            if (++index[i] < axes[i].size) {
                from += axes[i].from;
                to += axes[i].to;
                break;
            }
            index[i] = 0;
            from -= (axes[i].size - 1) * axes[i].from;
            to -= (axes[i].size - 1) * axes[i].to;
        }
    }
}

static PyObject *copy_blocks(PyObject *self, PyObject *args) {
    Py_buffer source, target, shapes, source_places, target_places;
    int rank, width, part, parts;
    if (!PyArg_ParseTuple(args, "y*w*y*y*y*iiii", &source, &target, &shapes, &source_places,
                          &target_places, &rank, &width, &part, &parts))
        return NULL;
    int64_t blocks = source_places.len / (8 * (rank + 1));
    int valid = rank <= 64 && shapes.len == 8 * blocks * rank &&
                source_places.len == target_places.len;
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
                       axes, count, (int)((part + block) % parts), parts);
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

static PyMethodDef methods[] = {
    {"copy_blocks", copy_blocks, METH_VARARGS, "Copy strided blocks between flat buffers."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_blocks", NULL, -1, methods};

PyMODINIT_FUNC PyInit__blocks(void) { return PyModule_Create(&module); }
