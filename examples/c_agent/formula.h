/* Evaluates a cost formula together with its derivative with respect to one resource, which is the marginal cost. */
#pragma once

#include <math.h>

#include "settings.h"

typedef struct { double value, slope; } Term;

typedef struct {
    const char *at; /* the rest of the formula */
    char **names;
    const double *shares;
    int resources, by;
} Formula;

static Term sum(Formula *f);

static int skip(Formula *f, const char *text) {
    if (strncmp(f->at, text, strlen(text))) return 0;
    f->at += strlen(text);
    return 1;
}

/* The chain rule. An inner derivative of 0 gives 0, even if the outer derivative is infinite. */
static double chain(double outer, double inner) { return inner == 0 ? 0 : outer * inner; }

/* Evaluates up to the closing bracket. Several terms are the arguments of `max`, so the greatest is returned. */
static Term bracket(Formula *f) {
    Term greatest = sum(f);
    while (skip(f, ",")) {
        Term other = sum(f);
        if (other.value > greatest.value) greatest = other;
    }
    if (!skip(f, ")")) fail("the cost lacks a closing bracket before", f->at);
    return greatest;
}

static Term atom(Formula *f) {
    Term t;
    if (skip(f, "(") || skip(f, "max(")) return bracket(f);
    if (skip(f, "exp(")) return t = bracket(f), (Term){exp(t.value), chain(exp(t.value), t.slope)};
    if (skip(f, "log(")) return t = bracket(f), (Term){log(t.value), chain(1 / t.value, t.slope)};
    if (skip(f, "sqrt(")) return t = bracket(f), (Term){sqrt(t.value), chain(0.5 / sqrt(t.value), t.slope)};
    size_t length = strcspn(f->at, "+-*/^(),");
    for (int j = 0; j < f->resources; j++)
        if (strlen(f->names[j]) == length && skip(f, f->names[j])) return (Term){f->shares[j], j == f->by};
    char *end;
    t = (Term){strtod(f->at, &end), 0};
    if (end == f->at) fail("cannot read the cost from", f->at);
    f->at = end;
    return t;
}

static Term power(Formula *f) {
    Term base, by;
    if (skip(f, "+")) return power(f);
    if (skip(f, "-")) return base = power(f), (Term){-base.value, -base.slope};
    base = atom(f);
    if (!skip(f, "^")) return base;
    by = power(f);
    double result = pow(base.value, by.value);
    double slope = chain(by.value * pow(base.value, by.value - 1), base.slope);
    return (Term){result, slope + chain(result * log(base.value), by.slope)};
}

static Term product(Formula *f) {
    Term left = power(f);
    while (*f->at == '*' || *f->at == '/') {
        int divides = *f->at++ == '/';
        Term right = power(f);
        if (divides) right = (Term){1 / right.value, chain(-1 / (right.value * right.value), right.slope)};
        left = (Term){left.value * right.value, chain(right.value, left.slope) + chain(left.value, right.slope)};
    }
    return left;
}

static Term sum(Formula *f) {
    Term left = product(f);
    while (*f->at == '+' || *f->at == '-') {
        double sign = *f->at++ == '-' ? -1 : 1;
        Term right = product(f);
        left = (Term){left.value + sign * right.value, left.slope + sign * right.slope};
    }
    return left;
}
