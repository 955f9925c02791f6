# Needs the `ttfill` command on the PATH. Try: make run

FC = gfortran
FFLAGS ?= -O2 -Wall -Wextra

invert: invert.f90
	$(FC) $(FFLAGS) -o $@ $(shell ttfill config --sources) $< $(shell ttfill config --libs)

.PHONY: run clean
run: invert
	./invert

clean:
	rm -f invert *.mod
