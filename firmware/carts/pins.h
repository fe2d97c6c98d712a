// All that differs from rig to rig. As it stands: four carts on an Arduino Uno.
#ifndef PINS_H
#define PINS_H

#include <Arduino.h>

const unsigned long BAUD = 115200;  // hardware.baud in the rig file

// High only while the motors may run. Pull it down with a resistor: it floats during a restart.
const uint8_t ENABLE_PIN = 12;

const uint8_t NO_PIN = 255;

struct Channel {
  uint8_t encoder_a, encoder_b;  // both need a pin-change interrupt
  uint8_t pwm, direction;        // NO_PIN for a cart without a motor; high is a positive input
  float full_input;              // the input, in the rig file's unit, that full duty gives
};

// One line for each cart, in the order of the rig file.
const Channel CHANNELS[] = {
    {A0, A1, 3, 5, 15.0},
    {A2, A3, 9, 6, 15.0},
    {A4, A5, 10, 7, 15.0},
    {2, 4, 11, 8, 15.0},
};

#endif
