/* Formats the printf arguments of an FMI 2 log message, which ctypes cannot receive. */
#include <stdarg.h>
#include <stdio.h>

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

typedef void Logger(void *environment, const char *name, int status, const char *category,
                    const char *message);

EXPORT Logger *receiver;

EXPORT void format_and_log(void *environment, const char *name, int status, const char *category,
                           const char *format, ...) {
    char message[4096];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format ? format : "", arguments);
    va_end(arguments);
    receiver(environment, name, status, category, message);
}
