/* The frames between the shim and its Python process (../responder.py), in native byte order.
 * They are binary so that the importer's locale cannot change a number. */
#ifndef PROTOCOL_H
#define PROTOCOL_H

#include <stdint.h>

typedef enum {
    INSTANTIATE,
    ENTER_INITIALISATION,
    EXIT_INITIALISATION,
    GET,
    GET_MESSAGE,
    SET,
    STEP,
    TERMINATE,
    RESCUE,
    ABANDON /* the importer frees or resets an FMU that it has not terminated */
} Operation;

typedef struct {
    double reference;
    double value;
} Item;

/* Followed by `count` items. */
typedef struct {
    uint32_t operation;
    uint32_t count;
} Request;

/* Followed by `count` items and `text_length` bytes of UTF-8. */
typedef struct {
    uint32_t status;
    uint32_t has_control; /* the rig is armed, and its safe values are not yet confirmed */
    uint32_t count;
    uint32_t text_length;
} Reply;

#endif
