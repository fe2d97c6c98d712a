#include "rig_link.h"

#include <string.h>

enum { VERSION = 1, GREETED = 1, CLEARED = 2 };

#define SHORTEST_PERIOD 500UL
#define LONGEST_TIMEOUT 5000000UL
#define CALL_INTERVAL 250000UL
#define SESSION_GRACE 1000000UL
#define LARGEST_INPUT 1e20f

/* Frames */

typedef struct {
  uint8_t length, bytes[17 + 8 * RIG_MAX_CHANNELS];
} message;

static uint16_t checksum(const uint8_t *bytes, uint8_t length) {
  uint16_t crc = 0xFFFF;
  while (length--) { /* CRC-16/CCITT-FALSE, a byte at a time without a table */
    uint16_t mixed = (uint16_t)((crc >> 8) ^ *bytes++);
    mixed ^= mixed >> 4;
    crc = (uint16_t)((crc << 8) ^ (mixed << 12) ^ (mixed << 5) ^ mixed);
  }
  return crc;
}

static void put(message *out, uint32_t value, uint8_t size) {
  for (; size--; value >>= 8) out->bytes[out->length++] = (uint8_t)value;
}

static void put_float(message *out, float value) {
  uint32_t bits;
  memcpy(&bits, &value, sizeof bits);
  put(out, bits, 4);
}

static uint32_t get(const uint8_t *bytes, uint8_t size) {
  uint32_t value = 0;
  while (size--) value = value << 8 | bytes[size];
  return value;
}

static float get_float(const uint8_t *bytes) {
  uint32_t bits = get(bytes, 4);
  float value;
  memcpy(&value, &bits, sizeof value);
  return value;
}

static void transmit(const rig_link *link, message *out) {
  put(out, checksum(out->bytes, out->length), 2);
  link->board->send(0);
  for (uint8_t start = 0, end; start <= out->length; start = (uint8_t)(end + 1)) {
    for (end = start; end < out->length && out->bytes[end];) end++;
    link->board->send((uint8_t)(end - start + 1));
    for (uint8_t i = start; i < end; i++) link->board->send(out->bytes[i]);
  }
  link->board->send(0);
}

/* Undoes COBS in place, so that the payload starts at frame[1]. Its length, or 0 if damaged. */
static uint8_t unstuff(uint8_t *frame, uint8_t length) {
  uint16_t at = 0;
  while (at < length) {
    uint8_t run = frame[at];
    frame[at] = 0;
    at = (uint16_t)(at + run);
  }
  if (at != length || length < 4) return 0;
  length = (uint8_t)(length - 3);
  return checksum(frame + 1, length) == get(frame + 1 + length, 2) ? length : 0;
}

/* Motors */

static bool has_come(uint32_t moment, uint32_t now) { return (int32_t)(now - moment) >= 0; }

static int16_t ticks_after(uint16_t tick, uint16_t other) { return (int16_t)(tick - other); }

/* Call before the inputs change, so that a sample can report their mean. */
static void add_up(rig_link *link, uint32_t now) {
  uint32_t span = now - link->changed;
  for (uint8_t i = 0; i < link->board->channels; i++) link->sums[i] += (float)span * link->inputs[i];
  link->summed += span;
  link->changed = now;
}

static void clear_sums(rig_link *link, uint32_t now) {
  memset(link->sums, 0, sizeof link->sums);
  link->summed = 0;
  link->changed = now;
}

static void set_motors(rig_link *link, uint8_t state, const float *inputs, float share,
                       uint32_t now) {
  add_up(link, now);
  for (uint8_t i = 0; i < link->board->channels; i++) link->inputs[i] = share * inputs[i];
  link->motors = state;
  link->board->set_motors(state, link->inputs);
}

/* The new key voids every command that the host sent, or will send, without knowing of this. */
static void cut(rig_link *link, uint8_t state, uint32_t now) {
  if (link->motors != RIG_ON && !link->waiting) return;
  link->key++;
  link->waiting = false;
  set_motors(link, state, link->inputs, 0.0f, now);
}

static void follow(rig_link *link, uint16_t tick, const float *inputs, uint32_t now) {
  link->fed = now;
  link->driven_tick = tick;
  set_motors(link, RIG_ON, inputs, 1.0f, now);
}

/* To the host */

static void call(rig_link *link, uint32_t now) {
  bool cleared = link->board->counters_cleared && !link->has_ticked;
  message out = {0};
  put(&out, 'I', 1);
  put(&out, VERSION, 1);
  put(&out, link->board->channels, 1);
  put(&out, link->board->counter_bits, 1);
  put(&out, (link->greeted ? GREETED : 0u) | (cleared ? CLEARED : 0u), 1);
  put(&out, link->heard_tick, 2);
  put(&out, link->heard_time, 4);
  transmit(link, &out);
  link->due = now + CALL_INTERVAL;
}

static void take_tick(rig_link *link, uint32_t now) {
  const rig_board *board = link->board;
  uint32_t counts[RIG_MAX_CHANNELS];
  for (uint8_t i = 0; i < board->channels; i++) counts[i] = board->count(i);

  /* One lost command changes little. After that, the force fades while the watchdog waits. */
  if (link->waiting && ticks_after(link->waiting_tick, link->tick) <= 0) {
    link->waiting = false;
    follow(link, link->waiting_tick, link->waiting_inputs, now);
  } else if (link->motors == RIG_ON && ticks_after(link->tick, link->driven_tick) > 1) {
    set_motors(link, RIG_ON, link->inputs, 0.5f, now);
  } else {
    add_up(link, now);
  }

  message out = {0};
  put(&out, 'S', 1);
  put(&out, link->tick, 2);
  put(&out, now, 4);
  put(&out, link->motors, 1);
  put(&out, link->key, 1);
  put(&out, link->heard_tick, 2);
  put(&out, link->heard_time, 4);
  uint32_t mask = UINT32_MAX >> (32 - board->counter_bits);
  for (uint8_t i = 0; i < board->channels; i++) put(&out, counts[i] & mask, 4);
  float per_time = link->summed ? 1.0f / (float)link->summed : 0.0f;
  for (uint8_t i = 0; i < board->channels; i++) put_float(&out, link->sums[i] * per_time);
  transmit(link, &out);
  clear_sums(link, now);
  link->tick++;
  link->due += link->period;
}

/* From the host */

static void on_hello(rig_link *link, const uint8_t *body, uint32_t now) {
  cut(link, RIG_OFF, now);
  link->heard_tick = (uint16_t)get(body + 1, 2);
  link->heard_time = now;
  link->period = get(body + 3, 4);
  link->timeout = get(body + 7, 4);
  link->greeted = body[0] == VERSION && SHORTEST_PERIOD <= link->period &&
                  link->period <= link->timeout && link->timeout <= LONGEST_TIMEOUT;
  link->ticking = false;
  call(link, now);
}

static void on_sync(rig_link *link, const uint8_t *body, uint32_t now) {
  link->heard_tick = (uint16_t)get(body, 2);
  link->heard_time = now;
  if (!link->ticking) {
    link->ticking = link->has_ticked = true;
    link->tick = (uint16_t)(link->heard_tick + 1);
    clear_sums(link, now);
  }
  int32_t ahead = ticks_after(link->tick, link->heard_tick);
  link->due = get(body + 2, 4) + (uint32_t)ahead * link->period;
}

static void on_drive(rig_link *link, const uint8_t *body, uint32_t now) {
  if (body[2] != link->key || link->motors == RIG_MISCOUNTED) return;
  float inputs[RIG_MAX_CHANNELS] = {0};
  for (uint8_t i = 0; i < link->board->channels; i++) {
    inputs[i] = get_float(body + 3 + 4 * i);
    if (!(inputs[i] > -LARGEST_INPUT && inputs[i] < LARGEST_INPUT)) { /* NaN fails both */
      cut(link, RIG_OFF, now);
      return;
    }
  }
  uint16_t tick = (uint16_t)get(body, 2);
  int16_t ahead = ticks_after(tick, link->tick);
  bool newer = link->motors != RIG_ON || ticks_after(tick, link->driven_tick) > 0;
  if (ahead == 0 || ahead == 1) {
    memcpy(link->waiting_inputs, inputs, sizeof inputs);
    link->waiting_tick = tick;
    link->waiting = true;
  } else if (ahead >= -2 && ahead < 0 && newer) {
    follow(link, tick, inputs, now);
  }
}

void rig_link_start(rig_link *link, const rig_board *board, uint32_t now) {
  memset(link, 0, sizeof *link);
  link->board = board;
  link->due = link->heard_time = link->changed = now;
  board->set_motors(RIG_OFF, link->inputs);
}

void rig_link_receive(rig_link *link, uint8_t byte, uint32_t now) {
  if (byte) {
    /* No good frame fills the buffer, so a full one marks a stretch that is too long. */
    if (link->received < sizeof link->frame) link->frame[link->received++] = byte;
    return;
  }
  uint8_t length = link->received < sizeof link->frame ? unstuff(link->frame, link->received) : 0;
  const uint8_t kind = link->frame[1], *body = link->frame + 2;
  link->received = 0;
  if (kind == 'X' && length == 1) {
    cut(link, RIG_OFF, now);
  } else if (kind == 'H' && length == 12) {
    on_hello(link, body, now);
  } else if (kind == 'Y' && length == 7 && link->greeted) {
    on_sync(link, body, now);
  } else if (kind == 'D' && length == 4 + 4 * link->board->channels && link->ticking) {
    on_drive(link, body, now);
  }
}

void rig_link_poll(rig_link *link, uint32_t now) {
  if (link->motors == RIG_ON && has_come(link->fed + link->timeout, now)) {
    cut(link, RIG_WATCHDOG, now);
  }
  if (link->greeted && has_come(link->heard_time + link->timeout + SESSION_GRACE, now)) {
    cut(link, RIG_WATCHDOG, now);
    link->greeted = link->ticking = false;
    link->due = now;
  }
  if (!has_come(link->due, now)) return;
  if (link->ticking) {
    uint32_t missed = (now - link->due) / link->period;
    link->tick = (uint16_t)(link->tick + missed);
    link->due += missed * link->period;
    take_tick(link, now);
  } else {
    call(link, now);
  }
}

void rig_link_miscounted(rig_link *link, uint32_t now) {
  cut(link, RIG_MISCOUNTED, now);
  link->motors = RIG_MISCOUNTED;
}
