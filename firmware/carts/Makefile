# `make` builds the sketch, and `make upload MONITOR_PORT=/dev/ttyACM0` loads it.
# Needs Debian's arduino-mk and arduino-core-avr. The Arduino IDE opens carts.ino without this file.
BOARD_TAG ?= uno
ARDUINO_DIR ?= /usr/share/arduino
ARDMK_DIR ?= /usr/share/arduino

# Debian 12's core uses this name, which its compiler defines only for C.
CXXFLAGS += -DDECIMAL_DIG=__DECIMAL_DIG__

include $(ARDMK_DIR)/Arduino.mk
