/* Calls every function of meshtime.h on the page of release 0.1, which is in the working folder,
 * and on that of 0.2, which is in "0.2". Programs that were built against those rely
 * on these answers and layouts. */
#include <assert.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

#include <meshtime.h>

#define SECOND INT64_C(1000000000)

static volatile sig_atomic_t last_signal;

static void note(int signal)
{
    last_signal = signal;
}

int main(void)
{
    meshtime_clock *mesh = NULL;
    struct meshtime_reading now, then;
    struct meshtime_slot slot;
    int64_t ns;
    int32_t trust;
    assert(sizeof now == 40 && sizeof slot == 24);
    struct sigaction action = {.sa_handler = note};
    assert(sigaction(SIGBUS, &action, NULL) == 0 && sigaction(SIGALRM, &action, NULL) == 0);

    assert(meshtime_open("nowhere", &mesh) == MESHTIME_NO_PAGE && mesh == NULL);
    assert(meshtime_open(".", NULL) == MESHTIME_INVALID);
    assert(meshtime_open(".", &mesh) == MESHTIME_OK);
    assert(meshtime_now(NULL, &now) == MESHTIME_INVALID);
    assert(meshtime_now(mesh, &now) == MESHTIME_OK);
    assert(now.timeline == 0xa1b2c3d4 && now.steps == 3 && now.state == MESHTIME_STALE);
    assert(strcmp(meshtime_state_name(now.state), "stale") == 0);

    assert(meshtime_wait(mesh, -1, SECOND / 50, NULL) == MESHTIME_TIMED_OUT);
    assert(meshtime_time_of(mesh, CLOCK_THREAD_CPUTIME_ID, 0, &then) == MESHTIME_INVALID);
    assert(meshtime_time_of(mesh, CLOCK_BOOTTIME, 0, &then) == MESHTIME_OK);
    assert(meshtime_time_of(mesh, CLOCK_REALTIME, (time(NULL) - 1) * SECOND, &then) == MESHTIME_OK);
    assert(then.network_ns > now.network_ns - 3 * SECOND);
    assert(meshtime_utc_of(mesh, CLOCK_MONOTONIC_RAW, SECOND, &ns, NULL) == MESHTIME_OK);
    assert(ns == 1800000001 * SECOND);
    assert(meshtime_time_of(mesh, CLOCK_MONOTONIC_RAW, SECOND, &then) == MESHTIME_OK);
    assert(then.network_ns == 1000 * SECOND && then.monotonic_raw_ns == SECOND);
    assert(then.error_bound_ns >= 20000);
    assert(meshtime_stamp_of(mesh, CLOCK_MONOTONIC_RAW, 1000 * SECOND, &ns) == MESHTIME_OK);
    assert(ns == SECOND);

    assert(meshtime_now_with_epoch(mesh, &then, NULL) == MESHTIME_INVALID);
    assert(meshtime_now_with_epoch(mesh, &then, &ns) == MESHTIME_OK && ns == -1);
    meshtime_clock *newer = NULL;
    assert(meshtime_open("0.2", &newer) == MESHTIME_OK);
    assert(meshtime_now_with_epoch(newer, &then, &ns) == MESHTIME_OK && ns == 0xe90c0001);
    assert(meshtime_time_of_with_epoch(newer, CLOCK_MONOTONIC_RAW, 0, &then, &ns) == MESHTIME_OK);
    assert(then.monotonic_raw_ns == 0 && ns == 0xe90c0001);
    meshtime_close(newer);

    assert(meshtime_to_utc(mesh, 1000 * SECOND, &ns, &trust) == MESHTIME_OK);
    assert(ns == 1800000001 * SECOND && trust == MESHTIME_UTC_HOLDOVER);
    assert(meshtime_time_at_utc(mesh, ns, &ns) == MESHTIME_OK && ns == 1000 * SECOND);
    assert(meshtime_next_slot(mesh, &slot) == MESHTIME_OK && slot.start_ns > now.network_ns);
    assert(slot.length_ns == SECOND / 50 && slot.index == 3 && slot.count == 16);

    assert(meshtime_sleep_until(mesh, slot.start_ns, &now) == MESHTIME_OK);
    assert(now.network_ns >= slot.start_ns);
    int64_t began_ns = now.network_ns, left_ns = -1;
    assert(meshtime_sleep_for(mesh, SECOND / 50, &left_ns, &now) == MESHTIME_OK && left_ns == 0);
    assert(now.network_ns >= began_ns + SECOND / 50);
    assert(meshtime_sleep_until_utc(mesh, 0, NULL) == MESHTIME_OK);
    struct itimerval often = {{0, 10000}, {0, 10000}}, never = {{0, 0}, {0, 0}};
    assert(setitimer(ITIMER_REAL, &often, NULL) == 0);
    assert(meshtime_sleep_until(mesh, INT64_MAX, NULL) == MESHTIME_INTERRUPTED);
    assert(meshtime_sleep_for(mesh, 1000LL * SECOND, &left_ns, NULL) == MESHTIME_INTERRUPTED);
    assert(left_ns > 0 && left_ns < 1000LL * SECOND);
    assert(meshtime_sleep_until_utc(mesh, INT64_MAX, NULL) == MESHTIME_INTERRUPTED);
    assert(meshtime_wait(mesh, -1, -1, &now) == MESHTIME_INTERRUPTED);
    assert(setitimer(ITIMER_REAL, &never, NULL) == 0);

    assert(meshtime_now(mesh, &now) == MESHTIME_OK);
    assert(meshtime_next_cue(mesh, "go", 0, &ns) == MESHTIME_NO_CUE);
    assert(meshtime_next_cue(mesh, NULL, 0, &ns) == MESHTIME_INVALID);
    assert(meshtime_wait_for_cue(mesh, "g o", 0, -1, &ns, NULL) == MESHTIME_INVALID);
    int64_t instant = now.network_ns + SECOND / 10;
    FILE *cues = fopen("cues", "w");
    assert(cues && fprintf(cues, "a1b2c3d4 %lld go\n", (long long)instant) > 0 && !fclose(cues));
    assert(meshtime_next_cue(mesh, "go", now.network_ns, &ns) == MESHTIME_OK && ns == instant);
    assert(meshtime_wait_for_cue(mesh, "go", now.network_ns, -1, &ns, &then) == MESHTIME_OK);
    assert(ns == instant && then.network_ns >= instant);
    assert(meshtime_wait_for_cue(mesh, "go", instant, SECOND / 100, &ns, NULL) == MESHTIME_NO_CUE);

    assert(setitimer(ITIMER_REAL, &often, NULL) == 0);
    assert(meshtime_wait_for_cue(mesh, "go", instant, -1, &ns, NULL) == MESHTIME_INTERRUPTED);
    assert(setitimer(ITIMER_REAL, &never, NULL) == 0);

    /* A cut page is the library's business, and any other SIGBUS is still ours. */
    assert(truncate("clock", 0) == 0 && meshtime_now(mesh, &now) == MESHTIME_BAD_PAGE);
    assert(strstr(meshtime_error_message(), "cut short") && last_signal != SIGBUS);
    assert(raise(SIGBUS) == 0 && last_signal == SIGBUS);
    meshtime_close(mesh);
    meshtime_close(NULL);
    puts("done");
}
