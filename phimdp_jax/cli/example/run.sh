# From a water tower's log to a C program. It needs `phimdp` and a C compiler on PATH.
set -e

# Recover the rule that the operator followed, as a file that you can edit.
phimdp fit log.csv --observation level --action pump --cost cost --episode shift --out fitted
phimdp export fitted --to rules --out pump.rules

# Add a guard. Nothing that follows can change it.
echo 'never on if level > 95 or missing(level)' >> pump.rules

# Tune the numbers in a simulator.
phimdp tune pump.rules water-tower --seeds 1 --steps 100000 --checkpoints every:25000 --out tuned

# Export the result, and try it on a few readings.
phimdp export tuned --to c --out pump.h
cc -std=c99 main.c -o pump
echo 50 1 20 nan | ./pump
