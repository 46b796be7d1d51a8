/* The example inverter control as an FMU of the version FMI. Its variables are one array. */
#include <stdlib.h>
#include <string.h>

#include "inverter.c"

typedef struct { Inputs in; Outputs out; Settings set; States states; } Values;
typedef struct { Values values; void *log; } Fmu;

static Instance view(Fmu *fmu) {
    Values *v = &fmu->values;
    return (Instance){&v->in, &v->out, &v->set, .doubles = (double *)&v->states};
}

static Fmu *make(void *log) {
    Fmu *fmu = calloc(1, sizeof(Fmu));
    for (int i = 0; i < COUNT(parameters); i++)
        ((double *)&fmu->values.set)[i] = parameters[i].usual.real;
    fmu->log = log;
    return fmu;
}

#if FMI == 2
#define NAME(two, three) fmi2##two
void *fmi2Instantiate(char *name, int type, char *guid, char *at, void **callbacks) {
    return make(callbacks[0]);
}
#define LOG(text) ((void (*)(void *, char *, int, char *, char *, ...))fmu->log)(0, "", 3, "", text)
#else
#define NAME(two, three) fmi3##three
void *fmi3InstantiateCoSimulation(char *name, char *token, char *at, _Bool a, _Bool b, _Bool c,
                                  _Bool d, void *needed, size_t count, void *own, void *log) {
    return make(log);
}
#define LOG(text) ((void (*)(void *, int, char *, char *))fmu->log)(0, 3, "", text)
#endif

void NAME(FreeInstance, FreeInstance)(Fmu *fmu) { free(fmu); }

int NAME(SetReal, SetFloat64)(double *all, unsigned *at, size_t count, double *values) {
    for (size_t i = 0; i < count; i++) all[at[i]] = values[i];
    return 0;
}

int NAME(GetReal, GetFloat64)(double *all, unsigned *at, size_t count, double *values) {
    for (size_t i = 0; i < count; i++) values[i] = all[at[i]];
    return 0;
}

int NAME(ExitInitializationMode, ExitInitializationMode)(Fmu *fmu) {
    Instance box = view(fmu);
    return Model_Initialize(&box);
}

int NAME(DoStep, DoStep)(Fmu *fmu, double time, double step) {
    Instance box = view(fmu);
    if (fmu->values.in.p_ref < 2) return Model_Outputs(&box);
    LOG("p_ref is beyond the rating");
    return 3;
}

int NAME(GetFMUstate, GetFMUState)(Fmu *fmu, void **state) {
    *state = memcpy(malloc(sizeof(Values)), fmu, sizeof(Values));
    return 0;
}

int NAME(SetFMUstate, SetFMUState)(Fmu *fmu, Values *state) {
    fmu->values = *state;
    return 0;
}

int NAME(FreeFMUstate, FreeFMUState)(Fmu *fmu, void **state) {
    free(*state);
    return 0;
}

int NAME(SerializedFMUstateSize, SerializedFMUStateSize)(Fmu *fmu, void *state, size_t *size) {
    *size = sizeof(Values);
    return 0;
}

int NAME(SerializeFMUstate, SerializeFMUState)(Fmu *fmu, void *state, char *bytes, size_t size) {
    memcpy(bytes, state, size);
    return 0;
}

int NAME(DeSerializeFMUstate, DeserializeFMUState)(Fmu *fmu, char *bytes, size_t size, void **state) {
    *state = memcpy(malloc(size), bytes, size);
    return 0;
}
