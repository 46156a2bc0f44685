.PHONY: test bench

# The tests mostly wait, so more run at once than there are cores.
test:
	../scripts/go.sh test -vet=off -count=1 -parallel=12 -timeout=40m -v .

bench:
	./build.sh ../bin/bench ./cmd/bench
	../bin/bench
	../scripts/go.sh test -C .. -vet=off -run='^$$' -bench=CachedRead -count=3 ./backend
