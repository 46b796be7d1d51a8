/* A box that integrates its input, has signals of every width, and misbehaves on request. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cigre.h"

enum { WELL, ERROR, NOT_A_NUMBER, TALKS, CRASHES, GLOBAL, POINTER, REFUSES };

typedef struct { int8_t tiny; double u; float single; uint16_t count[2]; int32_t whole; } Inputs;
typedef struct { uint8_t tiny; double y; int16_t half; float single; double time; } Outputs;
typedef struct { int32_t fault; const char *word; double after; } Settings;

static const Signal inputs[] = {
    {"tiny", "", "", INT8, 1}, {"u", "", "", REAL64, 1}, {"single", "", "", REAL32, 1},
    {"count", "", "", UINT16, 2}, {"whole", "", "", INT32, 1},
};
static const Signal outputs[] = {
    {"tiny", "", "", UINT8, 1}, {"y", "", "", REAL64, 1}, {"half", "", "", INT16, 1},
    {"single", "", "", REAL32, 1}, {"time", "", "s", REAL64, 1},
};
static const Parameter parameters[] = {
    {"fault", "", "", "", INT32, 0, {.whole = 0}, {.whole = 0}, {.whole = REFUSES}},
    {"word", "", "", "", TEXT, 0, {.text = "overheated"}},
    {"after", "", "", "s", REAL64, 0, {0.05}, {0}, {10}},
};
static const Info info = {
    {2, 0, 0, 0}, "probe", {0}, 0.01, 1,
    COUNT(inputs), inputs, COUNT(outputs), outputs, COUNT(parameters), parameters, 2, 0, 1,
};
static double global;

static double *sum(Instance *box) {
    int fault = ((Settings *)box->parameters)->fault;
    return fault == GLOBAL ? &global : fault == POINTER ? *(double **)box->integers : box->doubles;
}

EXPORT const Info *Model_GetInfo(void) { return &info; }

EXPORT int32_t Model_CheckParameters(Instance *box) {
    Settings *set = box->parameters;
    if (set->fault == POINTER) *(double **)box->integers = malloc(sizeof(double));
    box->error = set->word;
    return set->fault == REFUSES ? FAILED : FINE;
}

EXPORT int32_t Model_Initialize(Instance *box) {
    *sum(box) = ((Outputs *)box->outputs)->y;
    return FINE;
}

EXPORT int32_t Model_Outputs(Instance *box) {
    Inputs *in = box->inputs;
    Settings *set = box->parameters;
    int fault = box->time > set->after - 1e-9 ? set->fault : WELL;
    if (fault == CRASHES) abort();
    *sum(box) += 0.01 * in->u;
    *(Outputs *)box->outputs = (Outputs){
        200 - in->tiny, fault == NOT_A_NUMBER ? NAN : *sum(box),
        in->count[1] - in->count[0] + in->whole, 2 * in->single, box->time,
    };
    if (fault == ERROR) box->error = set->word;
    if (fault == TALKS) box->message = set->word;
    return fault == ERROR ? FAILED : fault == TALKS ? MESSAGE : FINE;
}
