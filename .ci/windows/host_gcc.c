/* A Windows program that hands its arguments to the MinGW of the Linux machine around wine.
 * It stands in for ziglang, whose Windows binary fails in its own cache under wine 8. */
#include <stdio.h>
#include <stdlib.h>
#include <windows.h>

typedef char *UnixPath(const wchar_t *path);
typedef LONG WINAPI Spawn(char *const arguments[], int waits);

static char *unix_path(const wchar_t *path) {
    return ((UnixPath *)GetProcAddress(GetModuleHandleA("kernel32"), "wine_get_unix_file_name"))(path);
}

/* Return an argument as UTF-8, with an absolute path, alone or after -I, as Linux spells it. */
static char *translated(const wchar_t *argument) {
    const int flag = wcsncmp(argument, L"-I", 2) == 0 ? 2 : 0;
    const char *path = argument[flag] && argument[flag + 1] == L':' ? unix_path(argument + flag) : NULL;
    const int size = path ? strlen(path) + 3 : 4 * wcslen(argument) + 1;
    char *text = malloc(size);
    if (path) {
        snprintf(text, size, "%s%s", flag ? "-I" : "", path);
    } else {
        WideCharToMultiByte(CP_UTF8, 0, argument, -1, text, size, NULL, NULL);
    }
    return text;
}

int wmain(int count, wchar_t **arguments) {
    wchar_t folder[MAX_PATH], log[MAX_PATH];
    GetTempPathW(MAX_PATH, folder);
    GetTempFileNameW(folder, L"gcc", 0, log);
    GetCurrentDirectoryW(MAX_PATH, folder);

    char **command = calloc(count + 5, sizeof *command);
    command[0] = "/bin/sh";
    command[1] = "-c";
    command[2] = "cd \"$1\"; shift; unset TMP TEMP; exec x86_64-w64-mingw32-gcc \"$@\" 2>\"$0\"";
    command[3] = unix_path(log);
    command[4] = unix_path(folder);
    for (int i = 1; i < count; i++) {
        command[4 + i] = translated(arguments[i]);
    }
    Spawn *spawn = (Spawn *)GetProcAddress(GetModuleHandleA("ntdll"), "__wine_unix_spawnvp");
    const LONG status = spawn(command, 1);

    FILE *messages = _wfopen(log, L"rb");
    for (int byte; messages && (byte = fgetc(messages)) != EOF;) {
        fputc(byte, stderr);
    }
    if (messages) {
        fclose(messages);
    }
    DeleteFileW(log);
    return status != 0;
}
