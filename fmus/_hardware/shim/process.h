/* A child process on a private two-way pipe, which closes however the importer ends. */
#ifndef PROCESS_H
#define PROCESS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>

#define PYTHON_VARIABLE "PLANTLOOP_PYTHON"
#define PYTHON_MODULE "fmus._hardware"

typedef struct Process Process;

/* All paths are UTF-8. */
FILE *open_for_reading(const char *path);

/* Start PYTHON_MODULE on `resources`, out of reach of the importer's Ctrl-C. The interpreter is
 * that of PYTHON_VARIABLE, else `recorded_python` if it exists, else the one on the PATH. */
Process *process_start(const char *recorded_python, const char *resources);

bool process_send(Process *process, const void *data, size_t size);
bool process_receive(Process *process, void *data, size_t size, int milliseconds);
void process_kill(Process *process);

/* Close the pipe and free `process`. A child that is still at work is left to finish. */
void process_release(Process *process, int milliseconds);

#endif
