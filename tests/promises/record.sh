# Stores what the installed release writes, in a new folder: sh tests/promises/record.sh X.Y.Z
set -e
cd "$(dirname "$0")"
mkdir "release-$1"
cd "release-$1"
python ../surface.py > surface.json
phimdp run tiger --seeds 2 --steps 300 --save-history --out paper-run
phimdp run tiger --preset auto --seeds 2 --steps 3000 --out auto-run
phimdp fit paper-run/histories/seed-0.csv --out fit-run
python ../save_learner.py
phimdp run gym:CartPole-v1 --preset auto --seeds 1 --steps 1500 --save-history --out sensor-run
phimdp run gym:Pendulum-v1 --preset auto --seeds 1 --steps 1500 --save-history --out outputs-run
cp ../pump.rules .
phimdp tune pump.rules water-tower --seeds 1 --steps 20000 --out tuned-run
cp ../release-0.1.0/sweep.toml .
phimdp sweep sweep.toml --out sweep
