/* An ATmega328P under simavr, with encoders on the pins of firmware/carts/pins.h. For ctypes. */
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <stdlib.h>
#include <string.h>

enum { CYCLES_PER_US = 16, ENCODERS = 4 };

static const struct {
  char port;
  int a, b;
} PINS[ENCODERS] = {{'C', 0, 1}, {'C', 2, 3}, {'C', 4, 5}, {'D', 2, 4}};

static avr_t *avr;
static int32_t counts[ENCODERS];
static uint8_t sent[65536];
static int sent_length;

static void on_byte(avr_irq_t *irq, uint32_t value, void *unused) {
  (void)irq, (void)unused;
  if (sent_length < (int)sizeof sent) sent[sent_length++] = (uint8_t)value;
}

/* Driven from outside, so that the chip's pull-ups change nothing. */
static void show(int i) {
  int phase = counts[i] & 3, a = phase == 1 || phase == 2, b = phase >= 2;
  avr_ioport_external_t outside = {.name = PINS[i].port};
  for (int k = 0; k < ENCODERS; k++) {
    int at = counts[k] & 3;
    if (PINS[k].port != PINS[i].port) continue;
    outside.mask |= 1 << PINS[k].a | 1 << PINS[k].b;
    outside.value |= (at == 1 || at == 2) << PINS[k].a | (at >= 2) << PINS[k].b;
  }
  avr_ioctl(avr, AVR_IOCTL_IOPORT_SET_EXTERNAL(PINS[i].port), &outside);
  avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ(PINS[i].port), PINS[i].a), a);
  avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ(PINS[i].port), PINS[i].b), b);
}

int board_start(const char *elf) {
  elf_firmware_t firmware = {0};
  if (elf_read_firmware(elf, &firmware)) return -1;
  avr = avr_make_mcu_by_name("atmega328p");
  avr_init(avr);
  firmware.frequency = CYCLES_PER_US * 1000000;
  avr_load_firmware(avr, &firmware);
  uint32_t flags = 0; /* neither echo to the console nor sleep */
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
  avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), on_byte, 0);
  sent_length = 0;
  memset(counts, 0, sizeof counts);
  for (int i = 0; i < ENCODERS; i++) show(i);
  return 0;
}

/* Runs until a time, while each encoder steps evenly to its count. Whether the chip still runs. */
int board_run(uint64_t until_us, const int32_t *targets) {
  avr_cycle_count_t start = avr->cycle, end = until_us * CYCLES_PER_US, look = start;
  int32_t from[ENCODERS];
  memcpy(from, counts, sizeof from);
  while (avr->cycle < end) {
    if (avr_run(avr) == cpu_Crashed) return 0;
    if (avr->cycle < look && avr->cycle < end) continue;
    look = avr->cycle + CYCLES_PER_US;
    for (int i = 0; i < ENCODERS; i++) {
      int64_t way = targets[i] - from[i];
      int64_t due = way * (int64_t)(avr->cycle - start) / (int64_t)(end - start);
      if (llabs(due) <= llabs(counts[i] - from[i]) || counts[i] == targets[i]) continue;
      counts[i] += way > 0 ? 1 : -1;
      show(i);
    }
  }
  return 1;
}

void board_write(const uint8_t *bytes, int length) {
  for (int i = 0; i < length; i++) {
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_INPUT), bytes[i]);
  }
}

int board_read(uint8_t *bytes) {
  int length = sent_length;
  memcpy(bytes, sent, (size_t)length);
  sent_length = 0;
  return length;
}

uint8_t board_register(int address) { return avr->data[address]; }
