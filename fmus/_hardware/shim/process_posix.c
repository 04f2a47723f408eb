#define _GNU_SOURCE
#include "process.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#ifdef __APPLE__
#include <crt_externs.h>
#define environ (*_NSGetEnviron())
#define SOCK_CLOEXEC 0
#endif

enum { WAIT_SLICE_MILLISECONDS = 5 };

struct Process {
    pid_t id;
    int socket; /* unlike a pipe, it can be written without the risk of SIGPIPE */
};

FILE *open_for_reading(const char *path) {
    return fopen(path, "rb");
}

static const char *choose_python(const char *recorded) {
    const char *chosen = getenv(PYTHON_VARIABLE);
    if (chosen && *chosen) {
        return chosen;
    }
    return access(recorded, X_OK) == 0 ? recorded : "python3";
}

static bool spawn(pid_t *id, const char *python, const char *resources, int socket) {
    /* -P keeps the importer's working folder off the module path. */
    const char *arguments[] = {python, "-P", "-m", PYTHON_MODULE, resources, NULL};
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, socket, STDIN_FILENO);
    posix_spawn_file_actions_adddup2(&actions, socket, STDOUT_FILENO);

    /* In a group of its own, the child is spared what is sent to the importer's whole group. */
    sigset_t nothing;
    sigemptyset(&nothing);
    posix_spawnattr_t attributes;
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setpgroup(&attributes, 0);
    posix_spawnattr_setsigmask(&attributes, &nothing);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP | POSIX_SPAWN_SETSIGMASK);

    int error = posix_spawnp(id, python, &actions, &attributes, (char **)arguments, environ);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return error == 0;
}

Process *process_start(const char *recorded_python, const char *resources) {
    int ends[2];
    Process *process = malloc(sizeof *process);
    if (!process || socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0) {
        free(process);
        return NULL;
    }
#ifdef __APPLE__
    fcntl(ends[0], F_SETFD, FD_CLOEXEC);
    fcntl(ends[1], F_SETFD, FD_CLOEXEC);
    setsockopt(ends[0], SOL_SOCKET, SO_NOSIGPIPE, &(int){1}, sizeof(int));
#endif
    bool is_started = spawn(&process->id, choose_python(recorded_python), resources, ends[1]);
    close(ends[1]);
    if (!is_started) {
        close(ends[0]);
        free(process);
        return NULL;
    }
    process->socket = ends[0];
    return process;
}

bool process_send(Process *process, const void *data, size_t size) {
    for (size_t done = 0; done < size;) {
        ssize_t count = send(process->socket, (const char *)data + done, size - done, MSG_NOSIGNAL);
        if (count >= 0) {
            done += (size_t)count;
        } else if (errno != EINTR) {
            return false;
        }
    }
    return true;
}

/* A signal does not end the wait: half a reply would leave the frames out of step. */
bool process_receive(Process *process, void *data, size_t size, int milliseconds) {
    for (size_t done = 0; done < size;) {
        struct pollfd watched = {.fd = process->socket, .events = POLLIN};
        ssize_t count = poll(&watched, 1, milliseconds);
        if (count > 0) {
            count = recv(process->socket, (char *)data + done, size - done, 0);
        }
        if (count > 0) {
            done += (size_t)count;
        } else if (count == 0 || errno != EINTR) {
            return false;
        }
    }
    return true;
}

void process_kill(Process *process) {
    /* Once the child has been reaped, its id may belong to another process. */
    if (waitpid(process->id, NULL, WNOHANG) == 0) {
        kill(process->id, SIGKILL);
    }
}

void process_release(Process *process, int milliseconds) {
    shutdown(process->socket, SHUT_RDWR); /* even if a forked child holds a copy */
    close(process->socket);
    while (waitpid(process->id, NULL, WNOHANG) == 0 && milliseconds > 0) {
        poll(NULL, 0, WAIT_SLICE_MILLISECONDS);
        milliseconds -= WAIT_SLICE_MILLISECONDS;
    }
    free(process);
}
