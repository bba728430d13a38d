/* The rules of aimd, dual-gradient and one-bit-price. They use no sockets or clocks. */
#pragma once

#include "formula.h"
#include "wire.h"

typedef struct {
    enum { AIMD, DUAL_GRADIENT, ONE_BIT_PRICE } algorithm;
    int signal, resources;
    char *cost, *names[MOST];
    double minimum[MOST], maximum[MOST], share[MOST], average[MOST], weight, forgetting;
    double increase[MOST], decrease[MOST], normalization[MOST];
    int falls[MOST], is_limited[MOST], bit[MOST];
    double initial[MOST], price[MOST], level[MOST], move[MOST];
    long priced_in; /* the round of the price, or -1 while the agent does not know it */
} Rule;

static double within(double x, double low, double high) { return fmax(low, fmin(x, high)); }

static void mark(const char *parameters, const char *key, int *marks) {
    double positions[MOST];
    for (int n = numbers(parameters, key, positions); n--;) marks[(int)positions[n]] = 1;
}

static void set_level(Rule *rule, int j, double level) {
    rule->level[j] = within(level, -30, rule->is_limited[j] ? 0 : 30);
    rule->price[j] = 0.01 * fabs(rule->initial[j]) * sinh(rule->level[j]);
}

static void read_rule(Rule *rule, const char *settings) {
    const char *name = string(settings, "algorithm"), *parameters = next_table(settings, "\n[parameters]\n");
    if (!strcmp(name, "aimd")) rule->algorithm = AIMD;
    else if (!strcmp(name, "dual-gradient")) rule->algorithm = DUAL_GRADIENT;
    else if (!strcmp(name, "one-bit-price")) rule->algorithm = ONE_BIT_PRICE;
    else fail("supports only aimd, dual-gradient and one-bit-price, not", name);
    if (find(settings, "need")) fail("does not support an agent with a", "need");
    rule->signal = rule->algorithm == DUAL_GRADIENT ? PRICES : CAPACITY;
    rule->resources = strings(settings, "resources", rule->names);
    rule->cost = string(settings, "cost");
    rule->forgetting = find(parameters, "forgetting") ? number(parameters, "forgetting") : 1;
    rule->priced_in = rule->algorithm == ONE_BIT_PRICE && number(settings, "join") == 0 ? 0 : -1;
    numbers(settings, "minimum", rule->minimum);
    numbers(settings, "maximum", rule->maximum);
    numbers(parameters, "increase", rule->increase);
    numbers(parameters, "decrease", rule->decrease);
    numbers(parameters, "normalization", rule->normalization);
    numbers(parameters, "initial", rule->initial);
    mark(parameters, "falling", rule->falls);
    mark(parameters, "limited", rule->is_limited);
    double ceiling[MOST];
    int has_ceiling = numbers(parameters, "ceiling", ceiling);
    for (int j = 0; j < rule->resources; j++) {
        if (has_ceiling) rule->maximum[j] = within(ceiling[j], rule->minimum[j], rule->maximum[j]);
        rule->share[j] = within(0, rule->minimum[j], rule->maximum[j]);
        set_level(rule, j, copysign(asinh(100), rule->initial[j]));
    }
    srand((unsigned)number(settings, "seed") + (unsigned)strtod(value(settings, "checksums") + 1, NULL));
}

static double marginal_cost(Rule *rule, const double *shares, int j) {
    return sum(&(Formula){rule->cost, rule->names, shares, rule->resources, j}).slope;
}

static void search(Rule *rule, int j, int bit) {
    double direction = bit ? -1 : 1, last = rule->move[j];
    rule->move[j] = direction * (last == 0 ? 1 : within(fabs(last) * (direction * last > 0 ? 1.2 : 0.5), 1e-8, 1));
    set_level(rule, j, rule->level[j] + rule->move[j]);
}

/* Updates the rule from a broadcast. `values` are the items of the broadcast's array. */
static void hear(Rule *rule, int code, long round, const double *values) {
    int is_on_track = code != CAPACITY || (rule->priced_in >= 0 && round - rule->priced_in <= 7);
    for (int j = 0; j < rule->resources; j++) {
        if (rule->algorithm == AIMD) {
            if (rule->bit[j] != 1) rule->bit[j] = values[j];
        } else if (code == PRICES) {
            rule->price[j] = values[j];
        } else if (code == OMEGA) {
            set_level(rule, j, values[j]);
            rule->move[j] = values[rule->resources + j];
        } else if (is_on_track) {
            for (long age = round - rule->priced_in; age-- > 0;) search(rule, j, (int)values[j] >> age & 1);
        }
    }
    rule->priced_in = is_on_track ? round : -1;
}

static void step_aimd(Rule *rule) {
    for (int j = 0; j < rule->resources; j++) {
        double *x = &rule->share[j], marginal = marginal_cost(rule, rule->average, j);
        double probability = rule->normalization[j] * (rule->falls[j] ? -1 / marginal : marginal) / rule->average[j];
        if (rule->bit[j] == 0) *x += rule->increase[j];
        if (rule->bit[j] == 1 && rand() / (RAND_MAX + 1.0) < probability) *x *= rule->decrease[j];
        *x = within(*x, rule->minimum[j], rule->maximum[j]);
        rule->bit[j] = 0;
    }
}

/* Finds each share in turn by bisection. A cost that couples its resources takes several sweeps. */
static void take_best_share(Rule *rule) {
    for (int sweep = 0, has_moved = 1; has_moved && sweep < 50; sweep++) {
        has_moved = 0;
        for (int j = 0; j < rule->resources; j++) {
            double low = rule->minimum[j], high = rule->maximum[j], before = rule->share[j];
            for (int halving = 0; halving < 60; halving++) {
                rule->share[j] = (low + high) / 2;
                if (marginal_cost(rule, rule->share, j) < rule->price[j]) low = rule->share[j];
                else high = rule->share[j];
            }
            rule->share[j] = low;
            has_moved |= fabs(low - before) > 1e-12 * fabs(low);
        }
    }
}

static void step(Rule *rule) {
    if (rule->algorithm == AIMD) step_aimd(rule);
    else if (rule->priced_in >= 0) take_best_share(rule);
}

static void update_average(Rule *rule) {
    rule->weight = rule->forgetting * rule->weight + 1;
    for (int j = 0; j < rule->resources; j++) rule->average[j] += (rule->share[j] - rule->average[j]) / rule->weight;
}
