/* The subset of msgpack that an agent needs: arrays, whole numbers, floats and binary. */
#pragma once

#include <stdint.h>
#include <string.h>

#include "settings.h"

enum { HELLO = 0, JOIN = 1, LEAVE = 2, TICK = 3, DEMAND = 5, CAPACITY = 7, OMEGA = 9 };
enum { UNHEARD = 33, ROLL_CALL = 34, PRESENT = 35, PRICES = 50 };

typedef struct { uint8_t bytes[16 + 8 * MOST]; size_t size; } Frame;

static void put(Frame *frame, uint8_t byte) { frame->bytes[frame->size++] = byte; }

/* Starts the message `[code, round, ...]`. Any integer width is accepted, and the shortest is used to save bytes. */
static Frame begin(int fields, int code, uint32_t round) {
    Frame frame = {{0x91 + fields, code}, 2};
    int width = round < 0x100 ? 1 : round < 0x10000 ? 2 : 4;
    if (round >= 0x80) put(&frame, 0xcc + width / 2);
    while (width--) put(&frame, round >> 8 * width);
    return frame;
}

/* Writes a msgpack `bin` of little-endian float64 values, whatever this machine's byte order. */
static void put_amounts(Frame *frame, const double *amounts, int count) {
    put(frame, 8 * count < 0x100 ? 0xc4 : 0xc5);
    if (8 * count >= 0x100) put(frame, 8 * count >> 8);
    put(frame, 8 * count);
    for (int j = 0; j < count; j++) {
        uint64_t bits;
        memcpy(&bits, &amounts[j], 8);
        for (int byte = 0; byte < 8; byte++) put(frame, bits >> 8 * byte);
    }
}

typedef struct { const uint8_t *at, *end; } Reader;

static uint64_t take(Reader *reader, int bytes) {
    uint64_t bits = 0;
    if (reader->end - reader->at < bytes) fail("a message", "ends too soon");
    while (bytes--) bits = bits << 8 | *reader->at++;
    return bits;
}

static int take_array(Reader *reader) {
    int first = take(reader, 1);
    if (first >> 4 != 9 && first != 0xdc) fail("a message", "lacks an array");
    return first == 0xdc ? (int)take(reader, 2) : first & 15;
}

static double take_number(Reader *reader) {
    int first = take(reader, 1);
    if (first < 0x80) return first;
    if (first >= 0xcc && first <= 0xcf) return take(reader, 1 << (first - 0xcc));
    if (first != 0xcb) fail("a message", "lacks a number");
    uint64_t bits = take(reader, 8);
    double result;
    memcpy(&result, &bits, 8);
    return result;
}
