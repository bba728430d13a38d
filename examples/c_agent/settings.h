/* Reads an outside agent's files, in which each `key = value` is on one line. */
#pragma once

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MOST = 64 }; /* the most resources, links, or items of an array */

static _Noreturn void fail(const char *what, const char *detail) {
    fprintf(stderr, "agent: %s %s\n", what, detail);
    exit(1);
}

static char *read_file(const char *path) {
    FILE *file = fopen(path, "rb");
    if (!file || fseek(file, 0, SEEK_END)) fail("cannot read", path);
    long size = ftell(file);
    char *text = size < 0 ? NULL : calloc(size + 1, 1);
    rewind(file);
    if (!text || fread(text, 1, size, file) != (size_t)size) fail("cannot read", path);
    fclose(file);
    return text;
}

/* Returns the text after the next `header`, such as "\n[[links]]\n", or NULL if there is none. */
static const char *next_table(const char *text, const char *header) {
    const char *found = strstr(text, header);
    return found ? found + strlen(header) : NULL;
}

/* Returns the start of a key's value, or NULL if this table does not have the key. */
static const char *find(const char *table, const char *key) {
    size_t length = strlen(key);
    for (const char *line = table; line && *line && *line != '[';) {
        if (!strncmp(line, key, length) && !strncmp(line + length, " = ", 3)) return line + length + 3;
        if ((line = strchr(line, '\n'))) line++;
    }
    return NULL;
}

static const char *value(const char *table, const char *key) {
    const char *found = find(table, key);
    if (!found) fail("the settings lack the key", key);
    return found;
}

static double number(const char *table, const char *key) { return strtod(value(table, key), NULL); }

/* Reads an array of numbers into `out`, and returns its length. A missing key counts as an empty array. */
static int numbers(const char *table, const char *key, double *out) {
    int count = 0;
    for (const char *at = find(table, key); at && (*at == '[' || *at == ',') && at[1] != ']';) {
        char *end;
        if (count == MOST) fail("there are too many items in", key);
        out[count++] = strtod(at + 1, &end);
        at = end;
    }
    return count;
}

/* Copies the string whose opening quote is at *at, and moves past it. */
static char *take_string(const char **at) {
    char *copy = calloc(strcspn(*at, "\n") + 1, 1), *end = copy;
    for (++*at; **at != '"'; *end++ = *(*at)++) {
        if (!**at || **at == '\n') fail("a string does not end:", copy);
        if (**at == '\\' && *++*at != '"' && **at != '\\') fail("cannot read a control character after", copy);
    }
    ++*at;
    return copy;
}

static char *string(const char *table, const char *key) {
    const char *at = value(table, key);
    return take_string(&at);
}

static int strings(const char *table, const char *key, char **out) {
    int count = 0;
    for (const char *at = value(table, key); *(at += strcspn(at, "\"]\n")) == '"';) {
        if (count == MOST) fail("there are too many items in", key);
        out[count++] = take_string(&at);
    }
    return count;
}
