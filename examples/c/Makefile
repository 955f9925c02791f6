# Needs the `ttfill` command on the PATH. Try: make run

CFLAGS ?= -O2 -Wall -Wextra

invert: invert.c
	$(CC) $(CFLAGS) $(shell ttfill config --cflags) -o $@ $< $(shell ttfill config --libs) -lm

.PHONY: run clean
run: invert
	./invert

clean:
	rm -f invert
