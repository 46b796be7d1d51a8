/* A digital voltage regulator in the IEEE/Cigre DLL interface, sampled every 5 ms.
 * It is the diagram of SEXS by the trapezoidal rule: a lead-lag, and a lag with limits.
 *
 *     cc -O2 -shared -fPIC exciter.c -o exciter.so -lm
 */
#include <math.h>

#include "cigre.h"

#define PERIOD 5e-3

typedef struct { double ta_tb, tb, k, te, emin, emax; } Settings;
typedef struct { double bias, error, lagged, led, efd; } States;

static const Signal inputs[] = {{"error", "voltage reference less voltage", "pu", REAL64, 1}};
static const Signal outputs[] = {{"efd", "field voltage", "pu", REAL64, 1}};
static const Parameter parameters[] = {
    {"ta_tb", "", "lead over lag", "", REAL64, 0, {0.1}, {0}, {10}},
    {"tb", "", "lag", "s", REAL64, 0, {10}, {0.01}, {100}},
    {"k", "", "gain", "pu", REAL64, 0, {100}, {1}, {1000}},
    {"te", "", "exciter time constant", "s", REAL64, 0, {0.1}, {0.01}, {10}},
    {"emin", "", "least field voltage", "pu", REAL64, 0, {-5}, {-20}, {0}},
    {"emax", "", "largest field voltage", "pu", REAL64, 0, {5}, {1}, {20}},
};
static const Info info = {
    {2, 0, 0, 0}, "voltage regulator", {0}, PERIOD, 3,
    COUNT(inputs), inputs, COUNT(outputs), outputs, COUNT(parameters), parameters,
    0, 0, sizeof(States) / sizeof(double),
};

static double lag(double y, double before, double now, double t) {
    return y + PERIOD * (before + now - 2 * y) / (2 * t + PERIOD);
}

EXPORT const Info *Model_GetInfo(void) { return &info; }

EXPORT int32_t Model_Initialize(Instance *box) {
    const Settings *set = box->parameters;
    double efd = *(double *)box->outputs, steady = efd / set->k;
    *(States *)box->doubles = (States){steady, steady, steady, steady, efd};
    if (efd >= set->emin && efd <= set->emax) return FINE;
    box->error = "the field voltage of the power flow is beyond emin or emax";
    return FAILED;
}

EXPORT int32_t Model_Outputs(Instance *box) {
    const Settings *set = box->parameters;
    States *s = (States *)box->doubles;
    double error = *(double *)box->inputs + s->bias;
    s->lagged = lag(s->lagged, s->error, error, set->tb);
    double led = s->lagged + set->ta_tb * (error - s->lagged);
    s->efd = fmin(fmax(lag(s->efd, set->k * s->led, set->k * led, set->te), set->emin), set->emax);
    s->error = error;
    s->led = led;
    *(double *)box->outputs = s->efd;
    return FINE;
}
