/* The device's side of the serial protocol (docs/serial-protocol.md), with its watchdog.
 *
 * Portable C99 with no heap and no hardware access. Call it from one thread, never from an
 * interrupt. Times are microseconds on any clock that wraps at 2^32.
 */
#ifndef RIG_LINK_H
#define RIG_LINK_H

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Sizes the buffers. The protocol allows 24. Set it for every file alike. */
#ifndef RIG_MAX_CHANNELS
#define RIG_MAX_CHANNELS 8
#endif

enum { RIG_OFF, RIG_ON, RIG_WATCHDOG, RIG_MISCOUNTED };

typedef struct {
  uint8_t channels;
  uint8_t counter_bits;  /* 8 to 32 */
  bool counters_cleared; /* true if a restart loses the positions */
  uint32_t (*count)(uint8_t channel);
  /* One input for each channel, in the rig file's unit. All zero unless `state` is RIG_ON. */
  void (*set_motors)(uint8_t state, const float *inputs);
  void (*send)(uint8_t byte);
} rig_board;

/* Private to rig_link.c, and declared here so that it can be allocated statically. */
typedef struct {
  const rig_board *board;
  bool greeted, ticking, has_ticked, waiting;
  uint8_t motors, key;
  uint16_t tick, heard_tick, driven_tick, waiting_tick;
  uint32_t period, timeout, due, heard_time, fed, changed, summed;
  float inputs[RIG_MAX_CHANNELS], waiting_inputs[RIG_MAX_CHANNELS], sums[RIG_MAX_CHANNELS];
  uint8_t received, frame[16 + 4 * RIG_MAX_CHANNELS];
} rig_link;

/* Turns the motors off. `board` must outlive the link. */
void rig_link_start(rig_link *link, const rig_board *board, uint32_t now);

/* Call with each byte from the host. */
void rig_link_receive(rig_link *link, uint8_t byte, uint32_t now);

/* Call as often as possible: it takes the samples, switches the inputs and runs the watchdog. */
void rig_link_poll(rig_link *link, uint32_t now);

/* Call when an encoder step was missed. The motors then stay off until the device restarts. */
void rig_link_miscounted(rig_link *link, uint32_t now);

#ifdef __cplusplus
}
#endif

#endif
