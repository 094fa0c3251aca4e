/* A flight simulator in C that has gnssins navigate for it, in lock-step.
 *
 *     gnssins serve spoofing --json 5600 --panel 8080
 *     cc -O2 -o host examples/host.c -lm && ./host 5600 60
 *
 * It flies north for so many seconds with rocking wings, and is jammed in the middle third. For
 * each frame it prints the pose that it sent, what it read back, and the round trip.
 */
#define _POSIX_C_SOURCE 200809L
#include <arpa/inet.h>
#include <math.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>

#define RATE_HZ 120
#define SPEED_M_S 100.0
#define HEIGHT_M 1000.0
#define RADIAN_DEG 57.29577951308232

static FILE *requests, *replies;

static void fail(const char *cause) {
    fprintf(stderr, "host: %s\n", cause);
    exit(1);
}

static void connect_to(int port) {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(port)};
    int link = socket(AF_INET, SOCK_STREAM, 0), on = 1;
    address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    if (connect(link, (struct sockaddr *)&address, sizeof address))
        fail("nothing listens there: start gnssins serve with --json");
    setsockopt(link, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on); /* send each line at once */
    requests = fdopen(link, "w");
    replies = fdopen(link, "r");
}

/* Sends a line, and gives the reply, which holds until the next call. */
static const char *ask(const char *line) {
    static char *reply;
    static size_t capacity;
    fprintf(requests, "%s\n", line);
    if (fflush(requests) || getline(&reply, &capacity, replies) < 0) fail("gnssins has gone");
    if (!strncmp(reply, "{\"error\":", 9)) fail(reply);
    return reply;
}

/* Enough JSON for a few numbers. A larger host would use a library. */
static double number(const char *reply, const char *key) {
    char pattern[64];
    int length = snprintf(pattern, sizeof pattern, "\"%s\":", key);
    const char *found = strstr(reply, pattern);
    if (!found) fail("a key is missing in the reply");
    return strncmp(found + length, "null", 4) ? strtod(found + length, NULL) : INFINITY;
}

static double now_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

static double meridian_radius_m(double latitude_deg) {
    return 6335439.327 / pow(1 - 6.69437999e-3 * pow(sin(latitude_deg / RADIAN_DEG), 2), 1.5);
}

int main(int count, char **arguments) {
    static const char *const keys[] = {"latitude_deg", "longitude_deg", "height_m", "heading_deg",
                                       "horizontal_sigma_m", "horizontal_protection_m"};
    if (count != 3) fail("usage: host PORT SECONDS");
    long frames = lround(atof(arguments[2]) * RATE_HZ);
    double latitude_deg = 45;
    char pose[256];

    connect_to(atoi(arguments[1]));
    ask("{\"command\": \"hello\", \"protocol\": 1}");
    puts("time_s,true_latitude_deg,true_roll_deg,latitude_deg,longitude_deg,height_m,heading_deg,"
         "horizontal_sigma_m,horizontal_protection_m,coasting,round_trip_s");
    for (long frame = 0; frame < frames; frame++) {
        double time_s = (double)frame / RATE_HZ, roll_deg = 5 * sin(time_s);
        if (frame == frames / 3) ask("{\"command\": \"jam_gnss\"}");
        if (frame == 2 * frames / 3) ask("{\"command\": \"restore_gnss\"}");

        /* Seventeen digits carry a double exactly. */
        snprintf(pose, sizeof pose,
                 "{\"time_s\": %.17g, \"latitude_deg\": %.17g, \"longitude_deg\": 7, "
                 "\"height_m\": %g, \"north_m_s\": %g, \"roll_deg\": %.17g}",
                 time_s, latitude_deg, HEIGHT_M, SPEED_M_S, roll_deg);
        double sent_s = now_s();
        const char *solution = ask(pose);
        double round_trip_s = now_s() - sent_s;

        printf("%.17g,%.17g,%.17g", time_s, latitude_deg, roll_deg);
        for (size_t k = 0; k < sizeof keys / sizeof *keys; k++)
            printf(",%.17g", number(solution, keys[k]));
        printf(",%d,%.6f\n", strstr(solution, "\"mode\":\"coasting\"") != NULL, round_trip_s);
        latitude_deg += RADIAN_DEG * SPEED_M_S / RATE_HZ / (meridian_radius_m(latitude_deg) + HEIGHT_M);
    }
    return 0;
}
