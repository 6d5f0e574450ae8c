/* Reads the network time that meshtimed keeps. Link with `pkg-config --libs meshtime`.
 *
 * Times are nanoseconds. Readings never decrease, whichever thread or process takes them.
 * Threads may share a clock. No function may be called from a signal handler.
 * In a time namespace, CLOCK_MONOTONIC and CLOCK_MONOTONIC_RAW are as this process reads them.
 *
 * The first meshtime_open installs a handler for SIGBUS, which turns a clock page that is cut
 * short while mapped into an error. It passes every other SIGBUS on to the handler that was there.
 *
 * SPDX-License-Identifier: MIT OR Apache-2.0
 */
#ifndef MESHTIME_H
#define MESHTIME_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Functions that return an int give MESHTIME_OK or one of these. They then leave their results
 * untouched, and meshtime_error_message() has the cause and the cure. An open clock recovers by
 * itself once the cause is gone. Later releases may add codes. */
enum {
    MESHTIME_OK = 0,
    MESHTIME_INVALID = -1,     /* a null pointer, a clock that cannot be converted, or a bad name */
    MESHTIME_NO_PAGE = -2,     /* no daemon has run in this boot with that runtime folder */
    MESHTIME_BAD_PAGE = -3,    /* the page is unreadable, cut short, or another kind of file */
    MESHTIME_VERSION = -4,     /* the page is in a format that this library does not know */
    MESHTIME_NO_TIME = -5,     /* the daemon is still listening for a network */
    MESHTIME_RESTARTED = -6,   /* the daemon began a new time; open the clock again to use it */
    MESHTIME_NO_DATE = -7,     /* the node has not learned a date yet */
    MESHTIME_NO_SLOT = -8,     /* the node holds no slot */
    MESHTIME_INTERRUPTED = -9, /* a signal handler ran */
    MESHTIME_NAMESPACE = -10,  /* the daemon is in another time namespace, at an unknown offset */
    MESHTIME_NO_CUE = -11,     /* no such cue has been given, or none has fired in time */
    MESHTIME_TIMED_OUT = -12   /* the node was not synchronized in time */
};

/* Where the node stands. */
enum {
    MESHTIME_ALONE = 1,        /* it has never shared its time with another node */
    MESHTIME_SYNCHRONIZED = 2, /* it agrees with a neighbor */
    MESHTIME_HOLDOVER = 3,     /* it has lost its neighbors, and carries their time on */
    MESHTIME_STALE = 4         /* the daemon is dead or stopped, or has not run since a suspension */
};

/* How far UTC is to be believed. */
enum {
    MESHTIME_UTC_UNVERIFIED = 1, /* it is one member's date */
    MESHTIME_UTC_HOLDOVER = 2,   /* it came from an anchor that has since been lost */
    MESHTIME_UTC_ANCHORED = 3    /* it comes from an anchor */
};

typedef struct meshtime_clock meshtime_clock;

struct meshtime_reading {
    int64_t network_ns;
    int64_t monotonic_raw_ns; /* CLOCK_MONOTONIC_RAW at the same instant */
    int64_t error_bound_ns;   /* -1 while alone, or if the algorithm cannot know */
    uint64_t steps;           /* a span between readings is elapsed time only if this is the same */
    uint32_t timeline;        /* times from different nodes compare only if this is the same */
    int32_t state;
};

struct meshtime_slot {
    int64_t start_ns; /* in network time */
    int64_t length_ns;
    uint32_t index; /* from zero */
    uint32_t count; /* slots in a frame */
};

/* Opens the clock of the daemon with that runtime folder; NULL stands for /run/meshtime. The
 * daemon need not serve a time yet, and may restart while the clock is open. */
int meshtime_open(const char *runtime_dir, meshtime_clock **clock);

/* Closes a clock that no other thread is using. NULL is ignored. */
void meshtime_close(meshtime_clock *clock);

/* The time now. */
int meshtime_now(const meshtime_clock *clock, struct meshtime_reading *now);

/* Waits until the node is synchronized, with an error bound of at most within_ns, and gives the
 * time then. A negative within_ns or timeout_ns is no limit, and `now` may be NULL. Since 0.3. */
int meshtime_wait(const meshtime_clock *clock, int64_t within_ns, int64_t timeout_ns,
                  struct meshtime_reading *now);

/* The time at which clock_id read stamp_ns. It is on the present timeline, worked back from now, and
 * its bound grows with the stamp's age. The clocks are CLOCK_MONOTONIC_RAW and CLOCK_MONOTONIC, and
 * since 0.3 CLOCK_BOOTTIME and CLOCK_REALTIME. If CLOCK_REALTIME has stepped since the stamp, the
 * answer is wrong by that step, and the bound does not show it. */
int meshtime_time_of(const meshtime_clock *clock, int clock_id, int64_t stamp_ns,
                     struct meshtime_reading *then);

/* As meshtime_now and meshtime_time_of, and the reading's epoch: from 0 to UINT32_MAX, or -1 if
 * the algorithm has none or the daemon is older than 0.2. Two nodes' readings of one instant, with
 * the same timeline and epoch, differ by at most the sum of their bounds. Since 0.2. */
int meshtime_now_with_epoch(const meshtime_clock *clock, struct meshtime_reading *now,
                            int64_t *epoch);
int meshtime_time_of_with_epoch(const meshtime_clock *clock, int clock_id, int64_t stamp_ns,
                                struct meshtime_reading *then, int64_t *epoch);

/* What clock_id reads at network_ns: the reverse of meshtime_time_of. */
int meshtime_stamp_of(const meshtime_clock *clock, int clock_id, int64_t network_ns,
                      int64_t *stamp_ns);

/* A network instant as Unix time, which may be corrected either way. `trust` may be NULL. */
int meshtime_to_utc(const meshtime_clock *clock, int64_t network_ns, int64_t *utc_ns,
                    int32_t *trust);

/* As meshtime_time_of and then meshtime_to_utc, with no step of network time between the two. The
 * UTC of a reading is that of its monotonic_raw_ns. Since 0.3. */
int meshtime_utc_of(const meshtime_clock *clock, int clock_id, int64_t stamp_ns, int64_t *utc_ns,
                    int32_t *trust);

/* The network instant that is utc_ns. */
int meshtime_time_at_utc(const meshtime_clock *clock, int64_t utc_ns, int64_t *network_ns);

/* Sleeps until network_ns, and gives the time on waking, which is never earlier. `woke` may be
 * NULL. After MESHTIME_INTERRUPTED, call it again to sleep on. */
int meshtime_sleep_until(const meshtime_clock *clock, int64_t network_ns,
                         struct meshtime_reading *woke);

/* Sleeps for span_ns at the network's rate. The step of a merge does not shorten that. `left_ns`
 * and `woke` may be NULL. After MESHTIME_INTERRUPTED, call it again with *left_ns to sleep on. */
int meshtime_sleep_for(const meshtime_clock *clock, int64_t span_ns, int64_t *left_ns,
                       struct meshtime_reading *woke);

/* As meshtime_sleep_until, but until the network's date is utc_ns. The step of a merge does not
 * move that instant. */
int meshtime_sleep_until_utc(const meshtime_clock *clock, int64_t utc_ns,
                             struct meshtime_reading *woke);

/* The instant of the earliest cue of that name that lies after after_ns. It does not wait, so a
 * program can get ready before the instant. Since 0.3. */
int meshtime_next_cue(const meshtime_clock *clock, const char *name, int64_t after_ns,
                      int64_t *instant_ns);

/* Sleeps until a cue of that name fires whose instant lies after after_ns, and gives that instant
 * and the time on waking. `woke` may be NULL. A negative timeout_ns is no limit.
 *
 * Give the present network time as after_ns, or in a series the last cue's instant. After
 * MESHTIME_INTERRUPTED or MESHTIME_NO_CUE, call it with the same after_ns to wait on. A cue does not
 * fire once the node has left its timeline. Since 0.3. */
int meshtime_wait_for_cue(const meshtime_clock *clock, const char *name, int64_t after_ns,
                          int64_t timeout_ns, int64_t *instant_ns, struct meshtime_reading *woke);

/* The next turn of this node's slot. */
int meshtime_next_slot(const meshtime_clock *clock, struct meshtime_slot *slot);

/* The name of a state, such as "synchronized". */
const char *meshtime_state_name(int32_t state);

/* Why this thread's last failed call failed. It is valid until the thread's next failure. */
const char *meshtime_error_message(void);

#ifdef __cplusplus
}
#endif

#endif
