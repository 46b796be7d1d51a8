/* A grid-following inverter's control in the IEEE/Cigre DLL interface, in pu, for 60 Hz.
 * A PLL, current references from the power references and a voltage droop, and current loops.
 *
 *     cc -O2 -shared -fPIC inverter.c -o inverter.so -lm
 */
#include <math.h>

#include "cigre.h"

#ifndef PERIOD
#define PERIOD 1e-5
#endif
#define TURN 6.283185307179586
#define OMEGA (60 * TURN)

typedef struct { double v[3], i[3], p_ref, q_ref; } Inputs;
typedef struct { double e[3], frequency; } Outputs;
typedef struct { double x, kp_pll, ki_pll, kp_i, ki_i, t_ff, t_v, k_v, i_max, t_phase; } Settings;
typedef struct { double d, q; } Pair;
/* The angle is state 0, and wraps. */
typedef struct { double angle, slip, magnitude, v_ref; Pair fed, integral, filtered; } States;

static const Signal inputs[] = {
    {"v", "phase voltages", "pu", REAL64, 3},
    {"i", "phase currents", "pu", REAL64, 3},
    {"p_ref", "active power reference", "pu", REAL64, 1},
    {"q_ref", "reactive power reference", "pu", REAL64, 1},
};
static const Signal outputs[] = {
    {"e", "bridge voltages", "pu", REAL64, 3},
    {"frequency", "PLL frequency", "Hz", REAL64, 1},
};
static const Parameter parameters[] = {
    {"x", "", "filter reactance", "pu", REAL64, 0, {0.15}, {0.01}, {1}},
    {"kp_pll", "", "PLL proportional gain", "rad/s/pu", REAL64, 0, {25}, {0}, {1e3}},
    {"ki_pll", "", "PLL integral gain", "rad/s2/pu", REAL64, 0, {150}, {0}, {1e5}},
    {"kp_i", "", "current loop proportional gain", "pu", REAL64, 0, {1}, {0}, {10}},
    {"ki_i", "", "current loop integral gain", "1/s", REAL64, 0, {10}, {0}, {1e3}},
    {"t_ff", "", "voltage feed-forward filter", "s", REAL64, 0, {0.002}, {1e-4}, {1}},
    {"t_v", "", "voltage magnitude filter", "s", REAL64, 0, {0.02}, {1e-3}, {1}},
    {"k_v", "", "reactive power for each pu of voltage dip", "pu", REAL64, 0, {5}, {0}, {50}},
    {"i_max", "", "current limit", "pu", REAL64, 0, {1.2}, {0.1}, {2}},
    {"t_phase", "", "filter on the phase voltages; 0 for none", "s", REAL64, 0, {0}, {0}, {0.01}},
};
static const Info info = {
    {2, 0, 0, 0}, "grid-following control", {0}, PERIOD, 1,
    COUNT(inputs), inputs, COUNT(outputs), outputs, COUNT(parameters), parameters,
    0, 0, sizeof(States) / sizeof(double),
};

static Pair clarke(const double x[3]) {
    return (Pair){(2 * x[0] - x[1] - x[2]) / 3, (x[1] - x[2]) / sqrt(3)};
}

static Pair times(Pair x, double re, double im) {
    return (Pair){x.d * re - x.q * im, x.d * im + x.q * re};
}

EXPORT const Info *Model_GetInfo(void) { return &info; }

EXPORT int32_t Model_Initialize(Instance *box) {
    const Inputs *in = box->inputs;
    const Settings *set = box->parameters;
    States *s = (States *)box->doubles;
    Pair v = clarke(in->v);
    double lag = OMEGA * set->t_phase, gain = 1 / (1 + lag * lag);
    s->filtered = set->t_phase > 0 ? times(v, gain, -lag * gain) : (Pair){0, 0};
    s->angle = atan2(v.q, v.d);
    s->fed.d = s->magnitude = s->v_ref = hypot(v.d, v.q);
    double c = cos(s->angle), n = sin(s->angle);
    Pair e = times(clarke(((Outputs *)box->outputs)->e), c, -n), i = times(clarke(in->i), c, -n);
    s->integral = (Pair){e.d - s->fed.d + set->x * i.q, e.q - set->x * i.d};
    return FINE;
}

EXPORT int32_t Model_Outputs(Instance *box) {
    const Inputs *in = box->inputs;
    const Settings *set = box->parameters;
    Outputs *out = box->outputs;
    States *s = (States *)box->doubles;
    double c = cos(s->angle), n = sin(s->angle);

    Pair v = clarke(in->v);
    if (set->t_phase > 0) { /* a lag, corrected to a gain of 1 at the fundamental */
        Pair before = s->filtered;
        s->filtered.d += PERIOD / set->t_phase * (v.d - before.d);
        s->filtered.q += PERIOD / set->t_phase * (v.q - before.q);
        v = times(before, 1, OMEGA * set->t_phase);
    }
    v = times(v, c, -n);
    Pair i = times(clarke(in->i), c, -n);

    double floor = fmax(s->magnitude, 0.5);
    Pair wanted = {in->p_ref / floor, (set->k_v * (s->magnitude - s->v_ref) - in->q_ref) / floor};
    double square = wanted.d * wanted.d + wanted.q * wanted.q;
    if (square > set->i_max * set->i_max) wanted = times(wanted, set->i_max / sqrt(square), 0);
    Pair error = {wanted.d - i.d, wanted.q - i.q};
    Pair e = {
        s->fed.d + set->kp_i * error.d + s->integral.d - set->x * i.q,
        s->fed.q + set->kp_i * error.q + s->integral.q + set->x * i.d,
    };
    /* The hold delays the voltage by half a sample, so it is turned ahead by as much. */
    e = times(times(e, c, n), cos(OMEGA * PERIOD / 2), sin(OMEGA * PERIOD / 2));
    out->e[0] = e.d;
    out->e[1] = (sqrt(3) * e.q - e.d) / 2;
    out->e[2] = -out->e[0] - out->e[1];
    out->frequency = (OMEGA + s->slip) / TURN;

    s->angle += PERIOD * (OMEGA + s->slip + set->kp_pll * v.q);
    if (s->angle > TURN) s->angle -= TURN;
    s->slip += PERIOD * set->ki_pll * v.q;
    s->magnitude += PERIOD / set->t_v * (v.d - s->magnitude);
    s->fed.d += PERIOD / set->t_ff * (v.d - s->fed.d);
    s->fed.q += PERIOD / set->t_ff * (v.q - s->fed.q);
    s->integral.d += PERIOD * set->ki_i * error.d;
    s->integral.q += PERIOD * set->ki_i * error.q;
    return FINE;
}
