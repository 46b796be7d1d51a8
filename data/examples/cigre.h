/* The structures of the IEEE/Cigre DLL interface, API version 2, as far as hmmlab reads them. */
#include <stdint.h>

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT
#endif
#define COUNT(array) ((int32_t)(sizeof(array) / sizeof(array[0])))

enum { INT8 = 2, UINT8, INT16, UINT16, INT32, UINT32, REAL32, REAL64, TEXT };
enum { FINE, MESSAGE, FAILED };

typedef struct { const char *name, *meaning, *units; int type; int32_t width; } Signal;

typedef union { double real; int32_t whole; const char *text; } Value;

typedef struct {
    const char *name, *group, *meaning, *units;
    int type;
    int32_t fixed;
    Value usual, least, most;
} Parameter;

typedef struct {
    uint8_t version[4];
    const char *name, *about[9];
    double period;
    uint8_t mode;
    int32_t input_count;
    const Signal *inputs;
    int32_t output_count;
    const Signal *outputs;
    int32_t parameter_count;
    const Parameter *parameters;
    int32_t integer_states, float_states, double_states;
} Info;

typedef struct {
    void *inputs, *outputs, *parameters;
    double time;
    uint8_t mode;
    const char *error, *message;
    int32_t *integers;
    float *floats;
    double *doubles;
} Instance;
