# make host | cortex-m3 | uno builds a port; make serve-PORT also runs it on a pty.
# See docs/firmware.md.
# A copy made by `beamsteer firmware` builds inside itself.
BUILD = $(if $(wildcard ../../firmware_proto/c),../../build/firmware,build)
NX = 1
NY = 8
BITS = 6
ATTENUATOR_BITS = 0
DELAY_LINES = 0
DELAY_BITS = 0
BOARD =
FEED = parallel
SENSE = delay
BAUD = 115200
SWITCH_US = 10
LOG =
TIMES =
READBACK = codes
FUZZ_S = 120
ARDUINO = -hardware /usr/share/arduino/hardware -hardware /usr/share/arduino-builder -tools /usr/bin
ARDUINO_AVR = /usr/share/arduino/hardware/arduino/avr
SIMAVR = -isystem /usr/include/simavr
# `beamsteer firmware --rig` writes the settings here, and any serial words to rig.h.
-include rig.mk

OUT := $(abspath $(BUILD))
CORE = $(wildcard core/*.c)
SOURCES = $(wildcard core/*) ports/bus.h $(OUT)/settings.h Makefile
WARNINGS = -Wall -Wextra -Werror -pedantic
STRICT = -std=c99 $(WARNINGS) -Wconversion -Wshadow -Wvla -Icore -Iports -I$(OUT)
SANITIZE = -g -O1 -fsanitize=address,undefined -fno-sanitize-recover=all
SKETCH = $(OUT)/beamsteer_uno
UNO = $(OUT)/uno/beamsteer_uno.ino
# Debian's Arduino core does not compile without it.
AVR_FIX = -DDECIMAL_DIG=__DECIMAL_DIG__

.PHONY: host cortex-m3 uno simulator replay fuzzer serve-host serve-cortex-m3 serve-uno flash-uno fuzz lint FORCE
.DELETE_ON_ERROR:
# So that the first line from a serve target is "listening on PTY". V=1 shows the commands.
$(V).SILENT:

host: $(OUT)/host
cortex-m3: $(OUT)/cortex-m3.elf
uno: $(UNO).elf
simulator: $(OUT)/simulator
replay: $(OUT)/replay
fuzzer: $(OUT)/fuzzer

serve-host: host
	exec $(OUT)/host --readback $(READBACK) $(if $(LOG),--log "$(LOG)")

serve-cortex-m3: cortex-m3
	exec ports/cortex-m3/serve $(OUT)/cortex-m3.elf $(if $(LOG),"$(LOG)")

serve-uno: uno simulator
	exec $(OUT)/simulator $(if $(TIMES),--times) $(UNO).elf $(if $(LOG),"$(LOG)")

flash-uno: uno
	$(if $(PORT),,$(error Name the board's port, as in PORT=/dev/ttyACM0))
	avrdude -p atmega328p -c arduino -b 115200 -P "$(PORT)" -D -U flash:w:$(UNO).hex:i

fuzz: fuzzer
	mkdir -p $(OUT)/corpus
	$(OUT)/fuzzer -max_total_time=$(FUZZ_S) -max_len=1024 -artifact_prefix=$(OUT)/ $(OUT)/corpus

lint: $(OUT)/settings.h
	cppcheck --quiet --error-exitcode=1 --std=c99 --enable=warning,style,performance,portability \
	    --inline-suppr -Icore -Iports -Iports/host -I$(OUT) core ports checks
	cppcheck --quiet --error-exitcode=1 --language=c++ --enable=warning,style,performance,portability \
	    -Icore -Iports -I$(OUT) ports/uno/beamsteer_uno.ino

feed.parallel = BS_PARALLEL
feed.series = BS_SERIES
feed.hybrid = BS_HYBRID
sense.delay = BS_DELAY
sense.advance = BS_ADVANCE

# Replaced only when a setting changes, which then rebuilds the ports.
$(OUT)/settings.h: FORCE
	$(if $(feed.$(FEED)),,$(error FEED must be parallel, series or hybrid))
	$(if $(sense.$(SENSE)),,$(error SENSE must be delay or advance))
	$(call whole,NX,1,262144)
	$(call whole,NY,1,$$((262144 / $(NX))))
	$(call whole,BITS,1,16)
	$(call whole,ATTENUATOR_BITS,0,16)
	$(call whole,DELAY_LINES,0,$$(($(NX) * $(NY))))
	$(call whole,DELAY_BITS,$(if $(filter 0,$(DELAY_LINES)),0,1),$(if $(filter 0,$(DELAY_LINES)),0,16))
	$(if $(BOARD),$(call whole,BOARD,0,262143))
	$(call whole,BAUD,2400,1000000)
	$(call whole,SWITCH_US,0,500000)
	mkdir -p $(OUT)
	printf '#define BANK_%s %s\n' NX $(NX) NY $(NY) BITS $(BITS) FEED $(feed.$(FEED)) \
	    SENSE $(sense.$(SENSE)) BAUD $(BAUD) SWITCH_US $(SWITCH_US) BOARD '$(if $(BOARD),BS_BOARD($(BOARD)),0)' \
	    ATTENUATOR_BITS $(ATTENUATOR_BITS) DELAY_LINES $(DELAY_LINES) DELAY_BITS $(DELAY_BITS) > $@.new
	$(if $(wildcard rig.h),cat rig.h >> $@.new)
	if cmp -s $@.new $@; then rm $@.new; else mv $@.new $@; fi

# No leading zero, which C would read as octal.
whole = echo '$($1)' | grep -Eqx '0|[1-9][0-9]{0,8}' && [ '$($1)' -ge $2 ] && [ '$($1)' -le $3 ] \
    || { echo "$1 must be a whole number from $2 to $3" >&2; exit 2; }

$(OUT)/host: $(SOURCES) $(wildcard ports/host/*)
	$(CC) $(STRICT) $(SANITIZE) $(CORE) ports/host/*.c -lm -o $@

$(OUT)/cortex-m3.elf: $(SOURCES) $(wildcard ports/cortex-m3/*)
	arm-none-eabi-gcc $(STRICT) -mcpu=cortex-m3 -mthumb -Os -ffreestanding -nostdlib \
	    -fno-tree-loop-distribute-patterns -T ports/cortex-m3/board.ld $(CORE) ports/cortex-m3/*.c -o $@
	arm-none-eabi-size $@ >&2

# arduino-builder hides warnings, so our sources are first held to them by themselves.
$(UNO).elf: $(SOURCES) ports/uno/beamsteer_uno.ino
	mkdir -p $(SKETCH) $(OUT)/uno
	cp core/* ports/bus.h ports/uno/beamsteer_uno.ino $(OUT)/settings.h $(SKETCH)
	avr-gcc $(STRICT) -mmcu=atmega328p -fsyntax-only $(CORE)
	avr-g++ -std=gnu++11 $(WARNINGS) -mmcu=atmega328p -Os -DF_CPU=16000000L $(AVR_FIX) -fsyntax-only \
	    $(addprefix -I$(ARDUINO_AVR)/,cores/arduino variants/standard libraries/SPI/src) \
	    -x c++ $(SKETCH)/beamsteer_uno.ino
	arduino-builder -compile $(ARDUINO) -fqbn arduino:avr:uno -build-path $(OUT)/uno \
	    -prefs compiler.cpp.extra_flags=$(AVR_FIX) $(SKETCH)/beamsteer_uno.ino >&2

$(OUT)/simulator: ports/uno/simulator.c ports/host/pty.c ports/host/pty.h | $(OUT)/settings.h
	$(CC) -std=c99 $(WARNINGS) -Wno-unused-parameter -O2 $(SIMAVR) -Iports/host $(filter %.c,$^) -lsimavr -o $@

$(OUT)/replay: $(SOURCES) $(wildcard checks/*)
	$(CC) $(STRICT) $(SANITIZE) $(CORE) checks/bench.c checks/replay.c -o $@

$(OUT)/fuzzer: $(SOURCES) $(wildcard checks/*)
	clang $(STRICT) $(SANITIZE) -fsanitize=fuzzer $(CORE) checks/bench.c checks/fuzz.c -o $@
