/* An outside agent in C, written from docs/reference/protocol.md. Its only dependency is libzmq.
 *
 *     cc -O2 -o agent examples/c_agent/agent.c -lzmq -lm
 *     ./agent RUN/outside/NAME.toml
 *
 * This file handles the sockets and the timing of rounds, in lock-step and on the wall clock.
 * The algorithms are in rules.h.
 */
#define _POSIX_C_SOURCE 200809L

#include <time.h>
#include <zmq.h>

#include "rules.h"

enum { SILENCE_ROUNDS = 7, MEMORY_ROUNDS = 20 };

typedef struct { void *socket; int resources; double positions[MOST]; } Server;

static Rule rule;
static Server servers[MOST];
static int server_count, checksum_count, is_done;
static void *broadcasts, *disconnections;
static long rounds, join, leave, played = -1, heard_in, unheard_to = -1;
static double checksums[MOST], recent[MEMORY_ROUNDS][MOST];

static double seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

static void set(void *socket, int option, const char *text) {
    int is_key = option != ZMQ_ROUTING_ID && option != ZMQ_SUBSCRIBE; /* a Z85 key includes its final zero byte */
    if (zmq_setsockopt(socket, option, text, strlen(text) + is_key)) fail("a socket:", zmq_strerror(zmq_errno()));
}

/* Reads the key file, which is in the same folder as the settings. Returns NULL if the run has no keys. */
static char *read_keys(const char *settings, const char *path) {
    char *name = string(settings, "keys"), *slash = strrchr(path, '/'), beside[4096];
    snprintf(beside, sizeof beside, "%.*s%s", slash ? (int)(slash + 1 - path) : 0, path, name);
    return *name ? read_file(beside) : NULL;
}

static void connect_links(void *context, const char *settings, const char *keys) {
    for (const char *link = settings; (link = next_table(link, "\n[[links]]\n"));) {
        if (find(link, "partner")) fail("does not support a run that is", "masked");
        int is_sub = !strcmp(string(link, "socket"), "SUB"), linger_milliseconds = 2000;
        void *socket = zmq_socket(context, is_sub ? ZMQ_SUB : ZMQ_DEALER);
        zmq_setsockopt(socket, ZMQ_LINGER, &linger_milliseconds, sizeof(int));
        if (keys) {
            set(socket, ZMQ_CURVE_PUBLICKEY, string(keys, "public"));
            set(socket, ZMQ_CURVE_SECRETKEY, string(keys, "secret"));
            set(socket, ZMQ_CURVE_SERVERKEY, string(keys, "server_key"));
        }
        if (is_sub) {
            set(broadcasts = socket, ZMQ_SUBSCRIBE, "");
            zmq_socket_monitor(socket, "inproc://disconnections", ZMQ_EVENT_DISCONNECTED);
            zmq_connect(disconnections = zmq_socket(context, ZMQ_PAIR), "inproc://disconnections");
        } else {
            set(socket, ZMQ_ROUTING_ID, keys ? string(keys, "routing_id") : string(settings, "name"));
            Server *server = &servers[server_count++];
            server->socket = socket;
            server->resources = numbers(link, "resources", server->positions);
        }
        if (zmq_connect(socket, string(link, "address"))) fail("cannot connect to", string(link, "address"));
    }
}

/* Returns whether a message arrived in time. A negative time waits for ever. Exits if the run ends early. */
static int await(void *socket, long milliseconds) {
    zmq_pollitem_t items[] = {{socket, 0, ZMQ_POLLIN, 0}, {disconnections, 0, ZMQ_POLLIN, 0}};
    zmq_poll(items, 2, milliseconds);
    if (items[1].revents) fail("the run has ended", "before this agent's last round");
    return items[0].revents;
}

static void tell_servers(Frame frame) {
    for (int n = 0; n < server_count; n++) zmq_send(servers[n].socket, frame.bytes, frame.size, 0);
}

static void send_demands(void) {
    for (Server *server = servers; server < servers + server_count; server++) {
        double amounts[MOST];
        for (int k = 0; k < server->resources; k++) amounts[k] = rule.share[(int)server->positions[k]];
        Frame frame = begin(2, DEMAND, played);
        put_amounts(&frame, amounts, server->resources);
        zmq_send(server->socket, frame.bytes, frame.size, 0);
    }
}

/* Lowers each share to its smallest value in the last MEMORY_ROUNDS rounds. */
static void hold_safe_share(void) {
    for (int n = 0; n < MEMORY_ROUNDS; n++)
        for (int j = 0; j < rule.resources; j++) rule.share[j] = fmin(rule.share[j], recent[n][j]);
}

static void play(long round, int may_step) {
    if (round >= leave) {
        tell_servers(begin(1, LEAVE, round));
        is_done = 1;
        return;
    }
    if (played < 0) {
        heard_in = round;
        for (int n = 0; n < MEMORY_ROUNDS; n++) memcpy(recent[n], rule.share, sizeof rule.share);
    } else if (round - heard_in > SILENCE_ROUNDS || round <= unheard_to) {
        hold_safe_share();
    } else if (may_step) {
        step(&rule);
    }
    played = round;
    send_demands();
    update_average(&rule);
    memcpy(recent[round % MEMORY_ROUNDS], rule.share, sizeof rule.share);
    is_done = round == rounds;
}

/* Receives and handles one broadcast. Returns its code, and sets *round if the message has a round. */
static int receive_broadcast(long *round) {
    static uint8_t bytes[1 << 16];
    int size = zmq_recv(broadcasts, bytes, sizeof bytes, 0);
    if (size < 0 || size > (int)sizeof bytes) fail("cannot receive", "a broadcast");
    Reader reader = {bytes, bytes + size};
    take_array(&reader);
    int code = take_number(&reader);
    if (code == UNHEARD) {
        for (int left = take_array(&reader); left--;) {
            double checksum = take_number(&reader);
            for (int n = 0; n < checksum_count; n++)
                if (checksum == checksums[n] && played >= 0) unheard_to = played + SILENCE_ROUNDS;
        }
        return code;
    }
    *round = take_number(&reader);
    if (code != TICK && code != ROLL_CALL && played >= 0) {
        double values[2 * MOST] = {0};
        for (int n = 0, count = take_array(&reader); n < count && n < 2 * MOST; n++) values[n] = take_number(&reader);
        hear(&rule, code, *round, values);
        heard_in = *round;
    }
    return code;
}

static void play_in_lock_step(void) {
    if (join == 0) play(0, 0);
    while (!is_done) {
        if (!await(broadcasts, -1)) continue;
        long round = -1;
        int code = receive_broadcast(&round);
        if (code == ROLL_CALL && round < join) tell_servers(begin(1, JOIN, join));
        if (code == ROLL_CALL && round <= played) send_demands();
        if ((code == rule.signal || code == TICK || code == ROLL_CALL) && round > played && round >= join)
            play(round, code == rule.signal);
        if (code == ROLL_CALL) tell_servers(begin(1, PRESENT, round));
    }
}

static void play_on_the_wall_clock(double speed) {
    double started_at = seconds();
    for (long round = join; !is_done;) {
        long heard = -1, milliseconds = ceil(1000 * (started_at + round / speed - seconds()));
        if (await(broadcasts, milliseconds > 0 ? milliseconds : 0)) {
            if (receive_broadcast(&heard) == TICK) heard_in = heard;
        } else if (milliseconds <= 0) {
            play(round++, 1);
        }
    }
}

int main(int count, char **arguments) {
    if (count != 2) fail("give one argument:", "the file that `apportion run --outside NAME` has written");
    const char *settings = read_file(arguments[1]);
    if (number(settings, "format") != 1) fail("reads only format 1, and not that of", arguments[1]);
    read_rule(&rule, settings);
    rounds = number(settings, "rounds");
    join = number(settings, "join");
    leave = number(settings, "leave");
    checksum_count = numbers(settings, "checksums", checksums);

    void *context = zmq_ctx_new();
    connect_links(context, settings, read_keys(settings, arguments[1]));
    tell_servers((Frame){{0x91, HELLO}, 2});
    while (!await(servers[0].socket, -1)) continue; /* for the hello that starts the run */
    if (join > 0) tell_servers(begin(1, JOIN, join));
    if (!strcmp(string(settings, "clock"), "wall")) play_on_the_wall_clock(number(settings, "speed"));
    else play_in_lock_step();

    for (int j = 0; j < rule.resources; j++)
        printf("%s: last share %.9g, average %.9g\n", rule.names[j], rule.share[j], rule.average[j]);
    for (int n = 0; n < server_count; n++) zmq_close(servers[n].socket);
    zmq_socket_monitor(broadcasts, NULL, 0);
    zmq_close(disconnections);
    zmq_close(broadcasts);
    return zmq_ctx_term(context);
}
