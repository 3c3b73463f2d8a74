/* Runs a stream for some states of its leg z. symtn/network/stream.py explains it, and makes the
tables, which this file trusts.

A tensor of the tile has one row for each entry of its core, and a row is [c][z]. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "copy.h"
#include "products.h"

#define MAX_STAGES 16

typedef struct { /* the blocks of a core, in a tensor's own buffer and in the tile */
    const int64_t *table;
    int64_t blocks, rank, rows;
} Port;

typedef struct { /* the product of one charge: `height` × `depth` times `depth` × `count` */
    int64_t w, source, target, height, depth, count;
} Term;

typedef struct {
    Port port; /* of the operand */
    const Term *terms;
    const int64_t *gather; /* for each entry of the source's matrices, its row */
    const int64_t *flips;  /* the start and the end of each run of rows that changes its sign */
    int64_t term_count, flip_count, rows; /* those of the result */
} Stage;

typedef struct { /* one sector of c, taken `chunk` states at a time */
    int64_t size, chunk;
    Port result;
    Stage stages[MAX_STAGES];
} Sector;

typedef struct {
    const Kernels *kernels;
    int count, closes, width; /* of stages; whether the last contracts c; doubles in a number */
    int64_t c, nc, z, nz;     /* the tile */
    /* Slot 0 is the carrier, and slot t + 1 the operand of stage t. Gradients may be NULL. */
    double *buffers[MAX_STAGES + 1], *gradients[MAX_STAGES + 1], *result;
    /* In the tile: the slots, their gradients, and the source of each stage with its cotangent. */
    double *own[MAX_STAGES + 1], *own_gradients[MAX_STAGES + 1];
    double *values[MAX_STAGES + 1], *cotangents[MAX_STAGES + 1];
    int64_t *indices;
} Job;

enum { LOAD, STORE };

static int64_t padded(int64_t n) { return (n + MAX_LANES - 1) / MAX_LANES * MAX_LANES; }

/* Whether c is a leg of the operand of stage t, and whether it is one of its source. */
static int operand_has_c(const Job *job, int t) {
    return t == 0 || (job->closes && t == job->count - 1);
}
static int source_has_c(const Job *job, int t) { return t > 0 && !(job->closes && t == job->count); }

static int64_t row_length(const Job *job, int has_c, int has_z) {
    const int64_t length = job->width * (has_c ? job->nc : 1);
    return has_z ? padded(length * job->nz) : length;
}

static void transfer(const Job *job, int direction, const Port *port, double *buffer, double *tile,
                     int has_c, int has_z) {
    const int64_t width = job->width, row = row_length(job, has_c, has_z), rank = port->rank;
    const int64_t nc = has_c ? job->nc : 1, nz = has_z ? job->nz : 1;
    for (int64_t block = 0; block < port->blocks; block++) {
        /* The strides of c and z; the start and the strides, outside and inside; the shape. */
        const int64_t *entry = port->table + block * (3 * rank + 4), *outer = entry + 2;
        const int64_t *inner = outer + rank + 1, *shape = inner + rank + 1;
        Axis axes[MAX_AXES];
        int count = 0;
#define AXIS(size, there, here)                                                                    \
    if ((size) > 1)                                                                                \
    axes[count++] = direction == LOAD ? (Axis){size, there, here} : (Axis){size, here, there}
        AXIS(width, 1, 1);
        AXIS(nz, width * entry[1], width);
        AXIS(nc, width * entry[0], width * nz);
        for (int i = 0; i < rank; i++) AXIS(shape[i], width * outer[i + 1], row * inner[i + 1]);
        double *there = buffer + width * (outer[0] + job->c * entry[0] + job->z * entry[1]);
        double *here = tile + row * inner[0];
        count = simplify(axes, count);
        copy_block(direction == LOAD ? there : here, direction == LOAD ? here : there, axes, count,
                   0, 1, 0);
    }
}

/* The places of one term of stage t, with ni states of c among the rows of its matrix, and nk
   among its columns. */
static inline Product spread(const Job *job, const Stage *stage, int t, Term term, const int64_t ni,
                             const int64_t nk) {
    const int64_t width = job->width, nc = ni * nk, step = width * job->nz;
    const int64_t source_row = row_length(job, source_has_c(job, t), 1);
    const int64_t target_row = row_length(job, source_has_c(job, t + 1), 1);
    const int64_t height = term.height * ni, depth = term.depth * nk;
    const int64_t *restrict gather = stage->gather + term.source;
    int64_t *restrict rows = job->indices, *restrict columns = rows + height;
    int64_t *restrict to = columns + depth, *restrict from = to + height * term.count;
    for (int64_t i = 0; i < term.height; i++)
        for (int64_t c = 0; c < ni; c++) {
            rows[i * ni + c] = width * ((term.w + i * term.depth) * nc + c);
            to[i * ni + c] = (term.target + i * term.count) * target_row + c * step;
        }
    for (int64_t s = 1; s < term.count; s++)
        for (int64_t i = 0; i < height; i++) to[s * height + i] = to[i] + s * target_row;
    for (int64_t k = 0; k < depth; k++) columns[k] = width * k * ni;
    for (int64_t s = 0; s < term.count; s++)
        for (int64_t k = 0; k < term.depth; k++)
            for (int64_t c = 0; c < nk; c++)
                from[s * depth + k * nk + c] = gather[k * term.count + s] * source_row + c * step;
    const int64_t length = operand_has_c(job, t) ? step : step * job->nc;
    return (Product){NULL, NULL, NULL, rows, columns, to, from, height, depth, term.count, length,
                     width > 1};
}

/* The first stage has c among the rows, a closing one among the columns, and the others in their
   vectors. */
static Product placed(const Job *job, const Stage *stage, int t, const Term *term) {
    if (t == 0) return spread(job, stage, t, *term, job->nc, 1);
    if (operand_has_c(job, t)) return spread(job, stage, t, *term, 1, job->nc);
    return spread(job, stage, t, *term, 1, 1);
}

/* On the result of stage t, or on its cotangent. */
static void flip(const Job *job, const Stage *stage, int t, double *tile) {
    const int64_t row = row_length(job, source_has_c(job, t + 1), 1);
    for (const int64_t *run = stage->flips; run < stage->flips + 2 * stage->flip_count; run += 2)
        job->kernels->negate(tile + row * run[0], row * (run[1] - run[0]));
}

static void forward(const Job *job, const Stage *stage, int t) {
    for (int64_t i = 0; i < stage->term_count; i++) {
        Product p = placed(job, stage, t, stage->terms + i);
        p.w = job->own[t + 1], p.source = job->values[t], p.target = job->values[t + 1];
        p.adds = !source_has_c(job, t + 1);
        if (p.depth || !p.adds) job->kernels->multiply(&p);
    }
    if (source_has_c(job, t + 1)) flip(job, stage, t, job->values[t + 1]);
}

/* The gradient of the stage's operand if that is wanted, and with `onwards` that of its source. */
static void backward(const Job *job, const Stage *stage, int t, int onwards) {
    if (source_has_c(job, t + 1)) flip(job, stage, t, job->cotangents[t + 1]);
    for (int64_t i = 0; i < stage->term_count; i++) {
        Product p = placed(job, stage, t, stage->terms + i);
        p.w = job->own_gradients[t + 1], p.source = job->values[t];
        p.target = job->cotangents[t + 1];
        if (job->gradients[t + 1]) job->kernels->overlaps(&p);
        Product back = {job->own[t + 1], job->cotangents[t], p.target, p.w_columns, p.w_rows,
                        p.from, p.to, p.depth, p.height, p.count, p.length, p.complex, 1, t == 0};
        if (onwards && (back.depth || !back.adds)) job->kernels->multiply(&back);
    }
}

/* Loads the operands with c, or those without, and clears their gradients. */
static void load_operands(const Job *job, const Sector *sector, int has_c) {
    for (int t = 0; t < job->count; t++) {
        const Port *port = &sector->stages[t].port;
        if (operand_has_c(job, t) != has_c) continue;
        transfer(job, LOAD, port, job->buffers[t + 1], job->own[t + 1], has_c, 0);
        if (job->gradients[t + 1])
            memset(job->own_gradients[t + 1], 0, 8 * port->rows * row_length(job, has_c, 0));
    }
}

static void store_gradients(const Job *job, const Sector *sector, int has_c) {
    for (int t = 0; t < job->count; t++)
        if (operand_has_c(job, t) == has_c && job->gradients[t + 1])
            transfer(job, STORE, &sector->stages[t].port, job->gradients[t + 1],
                     job->own_gradients[t + 1], has_c, 0);
}

static void run(Job *job, const Port *carrier, const Sector *sectors, int64_t count, int pulls) {
    const int n = job->count;
    int first = n + 1, last = 0; /* among the slots with a gradient */
    for (int slot = 0; slot <= n; slot++)
        if (job->gradients[slot]) first = MIN(first, slot), last = slot;
    double *result = pulls ? job->cotangents[n] : job->values[n];
    transfer(job, LOAD, carrier, job->buffers[0], job->values[0], 0, 1);
    if (first == 0) memset(job->cotangents[0], 0, 8 * carrier->rows * row_length(job, 0, 1));
    if (job->closes && pulls) {
        transfer(job, LOAD, &sectors->result, job->result, result, 0, 1);
        flip(job, sectors->stages + n - 1, n - 1, result);
    }
    if (job->closes && !pulls) memset(result, 0, 8 * sectors->result.rows * row_length(job, 0, 1));
    load_operands(job, sectors, 0);
    for (const Sector *sector = sectors; sector < sectors + count; sector++)
        for (job->c = 0; job->c < sector->size; job->c += job->nc) {
            job->nc = MIN(sector->chunk, sector->size - job->c);
            load_operands(job, sector, 1);
            for (int t = 0; t < (pulls ? last - 1 : n); t++) forward(job, sector->stages + t, t);
            if (!job->closes)
                transfer(job, pulls ? LOAD : STORE, &sector->result, job->result, result, 1, 1);
            for (int t = n - 1; t >= MAX(first - 1, 0); t--)
                backward(job, sector->stages + t, t, t >= first);
            store_gradients(job, sector, 1);
        }
    store_gradients(job, sectors, 0);
    if (job->closes && !pulls) {
        flip(job, sectors->stages + n - 1, n - 1, result);
        transfer(job, STORE, &sectors->result, job->result, result, 0, 1);
    }
    if (first == 0) transfer(job, STORE, carrier, job->gradients[0], job->cotangents[0], 0, 1);
}

/* Cuts the sectors into chunks whose intermediates have about `budget` doubles, and shares out
   the tile's memory, which the caller frees. */
static void *arrange(Job *job, const Port *carrier, Sector *sectors, int64_t count, int64_t budget,
                     int pulls) {
    const int n = job->count;
    int64_t own[MAX_STAGES + 1] = {0}, values[MAX_STAGES + 1] = {0}, passing[2] = {0}, indices = 0;
    values[0] = carrier->rows * row_length(job, 0, 1);
    for (Sector *sector = sectors; sector < sectors + count; sector++) {
        int64_t rows = 1;
        for (int t = 0; t < n - job->closes; t++) rows = MAX(rows, sector->stages[t].rows);
        const int64_t most = MAX(budget / (rows * job->width * job->nz), 1);
        const int64_t chunks = (sector->size + most - 1) / most;
        job->nc = sector->chunk = (sector->size + chunks - 1) / chunks;
        for (int t = 0; t < n; t++) {
            const Stage *stage = sector->stages + t;
            const int64_t size = stage->rows * row_length(job, source_has_c(job, t + 1), 1);
            const int64_t length = row_length(job, operand_has_c(job, t), 0);
            own[t + 1] = MAX(own[t + 1], padded(stage->port.rows * length));
            values[t + 1] = MAX(values[t + 1], size);
            if (source_has_c(job, t + 1)) passing[t % 2] = MAX(passing[t % 2], size);
            for (const Term *term = stage->terms; term < stage->terms + stage->term_count; term++)
                indices = MAX(indices, (term->height + term->depth) * (term->count + 1) * job->nc);
        }
    }
    int64_t total = passing[0] + passing[1] + indices + MAX_LANES;
    for (int t = 0; t <= n; t++) total += 2 * (own[t] + values[t]);
    double *memory = malloc(8 * total);
    if (!memory) return NULL;
    double *start = memory + -((uintptr_t)memory / 8) % MAX_LANES;
    double *next = start + passing[0] + passing[1];
    for (int t = 0; t <= n; t++) {
        job->own[t] = next, next += own[t];
        job->own_gradients[t] = next, next += own[t];
        job->values[t] = next, next += values[t];
        job->cotangents[t] = next, next += values[t];
        /* What is only passed on takes turns in two places, which so stay in the cache. */
        if (source_has_c(job, t))
            (pulls ? job->cotangents : job->values)[t] = start + (t % 2 ? 0 : passing[0]);
    }
    job->indices = (int64_t *)next;
    return memory;
}

static int parse_port(PyObject *given, void *address) {
    Port *port = address;
    Py_ssize_t bytes;
    if (!PyArg_ParseTuple(given, "y#LL", &port->table, &bytes, &port->rank, &port->rows)) return 0;
    port->blocks = bytes / (8 * (3 * port->rank + 4));
    return 1;
}

static int parse_sector(PyObject *given, Sector *sector, int count) {
    PyObject *stages;
    if (!PyArg_ParseTuple(given, "LO&O!", &sector->size, parse_port, &sector->result,
                          &PyTuple_Type, &stages))
        return 0;
    for (int t = 0; t < count; t++) {
        Stage *stage = sector->stages + t;
        PyObject *item = PyTuple_GetItem(stages, t);
        Py_ssize_t bytes, unused, flip_bytes;
        if (!item || !PyArg_ParseTuple(item, "O&y#y#y#L", parse_port, &stage->port, &stage->terms,
                                       &bytes, &stage->gather, &unused, &stage->flips, &flip_bytes,
                                       &stage->rows))
            return 0;
        stage->term_count = bytes / sizeof(Term), stage->flip_count = flip_bytes / 16;
    }
    return 1;
}

static Kernels kernels[3];
static int kernel_count;

static PyObject *run_stream(PyObject *self, PyObject *args) {
    Job job = {0};
    Port carrier;
    PyObject *listed, *buffers, *result, *gradients;
    long long budget;
    int chosen;
    if (!PyArg_ParseTuple(args, "O&O!LLpiLiO!OO!", parse_port, &carrier, &PyTuple_Type, &listed,
                          &job.z, &job.nz, &job.closes, &job.width, &budget, &chosen,
                          &PyTuple_Type, &buffers, &result, &PyTuple_Type, &gradients))
        return NULL;
    const Py_ssize_t slots = PyTuple_GET_SIZE(buffers), count = PyTuple_GET_SIZE(listed);
    const int pulls = PyTuple_GET_SIZE(gradients) > 0;
    if (slots < 2 + job.closes || slots > MAX_STAGES + 1 || !count || chosen < 0 || chosen >= kernel_count ||
        (pulls && PyTuple_GET_SIZE(gradients) != slots))
        return PyErr_Format(PyExc_ValueError, "this is no stream");
    job.kernels = kernels + chosen, job.count = (int)slots - 1;

    Py_buffer views[2 * MAX_STAGES + 3];
    int held = 0;
#define HOLD(object, flags, place)                                                                 \
    if (!PyErr_Occurred() && PyObject_GetBuffer(object, views + held, flags) == 0)                 \
    place = views[held++].buf
    HOLD(result, pulls ? PyBUF_SIMPLE : PyBUF_WRITABLE, job.result);
    for (int slot = 0; slot < slots; slot++) {
        HOLD(PyTuple_GET_ITEM(buffers, slot), PyBUF_SIMPLE, job.buffers[slot]);
        if (pulls && PyTuple_GET_ITEM(gradients, slot) != Py_None)
            HOLD(PyTuple_GET_ITEM(gradients, slot), PyBUF_WRITABLE, job.gradients[slot]);
    }
    Sector *sectors = malloc(count * sizeof(Sector));
    for (Py_ssize_t i = 0; sectors && i < count && !PyErr_Occurred(); i++)
        parse_sector(PyTuple_GET_ITEM(listed, i), sectors + i, job.count);
    if (!PyErr_Occurred()) {
        void *memory = sectors ? arrange(&job, &carrier, sectors, count, budget, pulls) : NULL;
        if (memory) {
            Py_BEGIN_ALLOW_THREADS
            run(&job, &carrier, sectors, count, pulls);
            Py_END_ALLOW_THREADS
        } else {
            PyErr_NoMemory();
        }
        free(memory);
    }
    free(sectors);
    while (held) PyBuffer_Release(views + --held);
    if (PyErr_Occurred()) return NULL;
    Py_RETURN_NONE;
}

static PyObject *kernel_names(PyObject *self, PyObject *unused) {
    PyObject *names = PyTuple_New(kernel_count);
    for (int i = 0; names && i < kernel_count; i++)
        PyTuple_SET_ITEM(names, i, PyUnicode_FromString(kernels[i].name));
    return names;
}

static PyMethodDef methods[] = {
    {"run", run_stream, METH_VARARGS, "Run a stream forwards, or with gradients backwards."},
    {"kernels", kernel_names, METH_NOARGS, "The instruction sets at hand, the fastest last."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_stream", NULL, -1, methods};

PyMODINIT_FUNC PyInit__stream(void) {
    kernel_count = list_kernels(kernels);
    return PyModule_Create(&module);
}
