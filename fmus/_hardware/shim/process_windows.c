#include "process.h"

#include <stdlib.h>
#include <wchar.h>
#include <windows.h>

enum { PATH_LENGTH = 4096, PIPE_BYTES = 1 << 16, EAGER_POLLS = 2000 };

struct Process {
    HANDLE handle;
    HANDLE requests;
    HANDLE replies;
};

static bool widen(const char *text, wchar_t wide[PATH_LENGTH]) {
    return MultiByteToWideChar(CP_UTF8, 0, text, -1, wide, PATH_LENGTH) > 0;
}

FILE *open_for_reading(const char *path) {
    wchar_t wide[PATH_LENGTH];
    return widen(path, wide) ? _wfopen(wide, L"rb") : NULL;
}

static void choose_python(const char *recorded, wchar_t python[PATH_LENGTH]) {
    DWORD length = GetEnvironmentVariableW(L"" PYTHON_VARIABLE, python, PATH_LENGTH);
    if (length > 0 && length < PATH_LENGTH) {
        return;
    }
    if (!widen(recorded, python) || GetFileAttributesW(python) == INVALID_FILE_ATTRIBUTES) {
        wcscpy(python, L"python.exe");
    }
}

/* The importer's standard error, or the null device if it has none, ready to be inherited. */
static HANDLE inheritable_errors(void) {
    HANDLE self = GetCurrentProcess(), original = GetStdHandle(STD_ERROR_HANDLE), copy;
    if (original && original != INVALID_HANDLE_VALUE &&
        DuplicateHandle(self, original, self, &copy, 0, TRUE, DUPLICATE_SAME_ACCESS)) {
        return copy;
    }
    SECURITY_ATTRIBUTES inherit = {sizeof inherit, NULL, TRUE};
    return CreateFileW(L"NUL", GENERIC_WRITE, FILE_SHARE_WRITE, &inherit, OPEN_EXISTING, 0, NULL);
}

static HANDLE spawn(wchar_t *command, HANDLE input, HANDLE output) {
    STARTUPINFOW startup = {.cb = sizeof startup,
                            .dwFlags = STARTF_USESTDHANDLES,
                            .hStdInput = input,
                            .hStdOutput = output,
                            .hStdError = inheritable_errors()};
    SetHandleInformation(input, HANDLE_FLAG_INHERIT, HANDLE_FLAG_INHERIT);
    SetHandleInformation(output, HANDLE_FLAG_INHERIT, HANDLE_FLAG_INHERIT);

    /* A hidden console of its own spares the child Ctrl-C and the closing of the importer's
     * window. Outside the importer's job, where that is allowed, it is not killed along with it. */
    DWORD flags = CREATE_NEW_PROCESS_GROUP | CREATE_NO_WINDOW;
    PROCESS_INFORMATION child;
    bool is_started =
        CreateProcessW(NULL, command, NULL, NULL, TRUE, flags | CREATE_BREAKAWAY_FROM_JOB, NULL,
                       NULL, &startup, &child) ||
        CreateProcessW(NULL, command, NULL, NULL, TRUE, flags, NULL, NULL, &startup, &child);
    CloseHandle(startup.hStdError);
    if (!is_started) {
        return NULL;
    }
    CloseHandle(child.hThread);
    return child.hProcess;
}

static void close_if_open(HANDLE handle) {
    if (handle) {
        CloseHandle(handle);
    }
}

Process *process_start(const char *recorded_python, const char *resources) {
    wchar_t python[PATH_LENGTH], folder[PATH_LENGTH], command[3 * PATH_LENGTH];
    Process *process = calloc(1, sizeof *process);
    if (!process || !widen(resources, folder)) {
        free(process);
        return NULL;
    }
    choose_python(recorded_python, python);
    /* -P keeps the importer's working folder off the module path. The dot keeps a final
     * backslash from escaping the quote, and no Windows path holds a quote itself. */
    swprintf(command, sizeof command / sizeof *command,
             L"\"%ls\" -P -m " PYTHON_MODULE " \"%ls/.\"", python, folder);

    HANDLE input = NULL, output = NULL;
    if (CreatePipe(&input, &process->requests, NULL, PIPE_BYTES) &&
        CreatePipe(&process->replies, &output, NULL, PIPE_BYTES)) {
        process->handle = spawn(command, input, output);
    }
    close_if_open(input);
    close_if_open(output);
    if (!process->handle) {
        process_release(process, 0);
        return NULL;
    }
    return process;
}

bool process_send(Process *process, const void *data, size_t size) {
    DWORD count;
    return size == 0 ||
           (WriteFile(process->requests, data, (DWORD)size, &count, NULL) && count == size);
}

/* An anonymous pipe cannot be read under a deadline, so it is polled. */
bool process_receive(Process *process, void *data, size_t size, int milliseconds) {
    ULONGLONG deadline = GetTickCount64() + (ULONGLONG)milliseconds;
    for (size_t done = 0, polls = 0; done < size; polls++) {
        DWORD count;
        if (!PeekNamedPipe(process->replies, NULL, 0, NULL, &count, NULL)) {
            return false;
        }
        if (count > 0) {
            DWORD wanted = count < size - done ? count : (DWORD)(size - done);
            if (!ReadFile(process->replies, (char *)data + done, wanted, &count, NULL)) {
                return false;
            }
            done += count;
        } else if (GetTickCount64() > deadline) {
            return false;
        } else {
            Sleep(polls < EAGER_POLLS ? 0 : 1); /* a real sleep lasts up to 16 ms */
        }
    }
    return true;
}

void process_kill(Process *process) {
    TerminateProcess(process->handle, 1);
}

void process_release(Process *process, int milliseconds) {
    close_if_open(process->requests);
    close_if_open(process->replies);
    if (process->handle) {
        WaitForSingleObject(process->handle, (DWORD)milliseconds);
        CloseHandle(process->handle);
    }
    free(process);
}
