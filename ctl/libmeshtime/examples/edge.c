/* Raises GPIO 17 on every second of network time, to measure the true error with an oscilloscope
 * or a logic analyzer that takes 10 million samples a second or more.
 *
 *     cc -O2 edge.c -o edge $(pkg-config --cflags --libs meshtime) && sudo chrt --fifo 50 ./edge
 *
 * 1. Connect both channels to the same node. The gap that you see is your equipment's.
 * 2. Connect both grounds, and one channel to each node. Over a few hundred edges, the spread of
 *    the gaps is the jitter between the nodes, and their median is the constant error.
 * 3. Compare the gaps with the sum of the two nodes' bounds.
 * 4. If the median is far from zero, give the node whose edge comes later that much `latency`.
 *
 * For nodes that are too far apart for one instrument, compare each one's pin with the pulse of a
 * GPS receiver beside it. The difference of the two gaps in one second is the error between them.
 *
 * A process that is merely woken is tens of microseconds late, so this one wakes early and spins.
 */
#include <fcntl.h>
#include <linux/gpio.h>
#include <meshtime.h>
#include <stdio.h>
#include <sys/ioctl.h>

int main(void) {
    struct gpio_v2_line_request pin = {
        .offsets = {17}, .num_lines = 1, .config.flags = GPIO_V2_LINE_FLAG_OUTPUT};
    if (ioctl(open("/dev/gpiochip0", O_RDWR), GPIO_V2_GET_LINE_IOCTL, &pin) != 0)
        return perror("GPIO 17"), 1;

    struct gpio_v2_line_values high = {.bits = 1, .mask = 1}, low = {.mask = 1};
    struct meshtime_reading now;
    meshtime_clock *mesh;
    int error = meshtime_open(NULL, &mesh);
    while (!error && !(error = meshtime_now(mesh, &now))) {
        int64_t second = (now.network_ns / 1000000000 + 1) * 1000000000;
        error = meshtime_sleep_until(mesh, second - 2000000, &now);
        while (!error && now.network_ns < second)
            error = meshtime_now(mesh, &now);
        ioctl(pin.fd, GPIO_V2_LINE_SET_VALUES_IOCTL, &high);
        meshtime_sleep_until(mesh, second + 100000000, &now);
        ioctl(pin.fd, GPIO_V2_LINE_SET_VALUES_IOCTL, &low);
    }
    return fprintf(stderr, "%s\n", meshtime_error_message()), 1;
}
