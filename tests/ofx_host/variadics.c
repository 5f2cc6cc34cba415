/* The suite slots that are C variadics, which ctypes cannot define. Each forwards to a fixed-arity callback. */
#include <math.h>
#include <stdarg.h>
#include <stdio.h>

struct {
    int (*kind)(void *param);
    int (*get)(void *param, double time, void *value); /* a NaN time stands for the current one */
    int (*set)(void *param, double time, void *value);
    int (*post)(void *effect, const char *type, const char *text, const char *format);
} callbacks;

static int set(void *param, double time, va_list values) {
    union { int integer; double real; const char *text; } value = {0};
    switch (callbacks.kind(param)) {
    case 'i': value.integer = va_arg(values, int); break;
    case 'd': value.real = va_arg(values, double); break;
    case 's': value.text = va_arg(values, const char *); break;
    }
    return callbacks.set(param, time, &value);
}

#define FORWARD(last, call) \
    va_list values;         \
    va_start(values, last); \
    int status = call;      \
    va_end(values);         \
    return status

int paramGetValue(void *param, ...) { FORWARD(param, callbacks.get(param, NAN, va_arg(values, void *))); }
int paramGetValueAtTime(void *param, double time, ...) { FORWARD(time, callbacks.get(param, time, va_arg(values, void *))); }
int paramSetValue(void *param, ...) { FORWARD(param, set(param, NAN, values)); }
int paramSetValueAtTime(void *param, double time, ...) { FORWARD(time, set(param, time, values)); }

int message(void *effect, const char *type, const char *id, const char *format, ...) {
    char text[16384];
    (void)id;
    FORWARD(format, (vsnprintf(text, sizeof text, format, values), callbacks.post(effect, type, text, format)));
}
