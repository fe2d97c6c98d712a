// A serial rig on an AVR Arduino: quadrature encoders in, PWM and direction out. Edit pins.h.
#include <avr/wdt.h>
#include <util/atomic.h>

#include "pins.h"
#include "rig_link.h"

const uint8_t COUNT = sizeof CHANNELS / sizeof CHANNELS[0];
static_assert(COUNT <= RIG_MAX_CHANNELS, "raise RIG_MAX_CHANNELS in rig_link.h");

// The interrupt keeps 16 bits, which is quick, and `count` extends them to 32.
struct Encoder {
  volatile uint8_t *port_a, *port_b;
  uint8_t mask_a, mask_b, phase;
  uint16_t steps;
};

static Encoder encoders[COUNT];
static uint32_t counts[COUNT];
static volatile bool miscounted;
static rig_link link;

// 0, 1, 2, 3 in turn as the cart moves forward, which is when A leads B.
static inline __attribute__((always_inline)) uint8_t phase_of(const Encoder &encoder) {
  uint8_t phase = *encoder.port_b & encoder.mask_b ? 3 : 0;
  return *encoder.port_a & encoder.mask_a ? phase ^ 1 : phase;
}

ISR(PCINT0_vect) {
  for (Encoder &encoder : encoders) {
    uint8_t turn = (phase_of(encoder) - encoder.phase) & 3;
    if (!turn) continue;
    encoder.phase += turn;
    if (turn == 2) miscounted = true;  // two steps at once, so their direction is unknown
    encoder.steps += 2 - turn;
  }
}
ISR(PCINT1_vect, ISR_ALIASOF(PCINT0_vect));
ISR(PCINT2_vect, ISR_ALIASOF(PCINT0_vect));

static uint32_t count(uint8_t channel) {
  uint16_t steps;
  ATOMIC_BLOCK(ATOMIC_RESTORESTATE) { steps = encoders[channel].steps; }
  return counts[channel] += (int16_t)(steps - (uint16_t)counts[channel]);
}

static void set_motors(uint8_t state, const float *inputs) {
  if (state != RIG_ON) digitalWrite(ENABLE_PIN, LOW);
  for (uint8_t i = 0; i < COUNT; i++) {
    const Channel &channel = CHANNELS[i];
    if (channel.pwm == NO_PIN) continue;
    float duty = fabs(inputs[i]) / channel.full_input;
    digitalWrite(channel.direction, inputs[i] > 0);
    analogWrite(channel.pwm, duty < 1 ? (int)(255 * duty + 0.5) : 255);
  }
  if (state == RIG_ON) digitalWrite(ENABLE_PIN, HIGH);
}

static void send(uint8_t byte) { Serial.write(byte); }

static const rig_board BOARD = {COUNT, 32, true, count, set_motors, send};

static void watch(uint8_t pin) {
  pinMode(pin, INPUT_PULLUP);
  *digitalPinToPCMSK(pin) |= bit(digitalPinToPCMSKbit(pin));
  *digitalPinToPCICR(pin) |= bit(digitalPinToPCICRbit(pin));
}

void setup() {
  // If the loop ever hangs, the chip restarts, and the pull-down turns the motors off.
  wdt_enable(WDTO_60MS);
  pinMode(ENABLE_PIN, OUTPUT);
  noInterrupts();
  for (uint8_t i = 0; i < COUNT; i++) {
    const Channel &channel = CHANNELS[i];
    Encoder &encoder = encoders[i];
    encoder.port_a = portInputRegister(digitalPinToPort(channel.encoder_a));
    encoder.port_b = portInputRegister(digitalPinToPort(channel.encoder_b));
    encoder.mask_a = digitalPinToBitMask(channel.encoder_a);
    encoder.mask_b = digitalPinToBitMask(channel.encoder_b);
    watch(channel.encoder_a);
    watch(channel.encoder_b);
    delayMicroseconds(100);  // for the pull-ups
    encoder.phase = phase_of(encoder);
    if (channel.pwm != NO_PIN) {
      pinMode(channel.pwm, OUTPUT);
      pinMode(channel.direction, OUTPUT);
    }
  }
  interrupts();
  Serial.begin(BAUD);
  rig_link_start(&link, &BOARD, micros());
}

void loop() {
  static uint8_t turn;
  wdt_reset();
  count(turn++ % COUNT);  // keeps the 32 bits up to date while no host is sampling
  if (miscounted) rig_link_miscounted(&link, micros());
  if (Serial.available()) rig_link_receive(&link, Serial.read(), micros());
  rig_link_poll(&link, micros());
}
