#!/bin/sh
# The grid of layers_by_annealing.yaml as a Hydra multirun. Further arguments add to it or replace its keys.
exec "${PYTHON:-python}" -m vbpinf.train -m data=ds1 flow=realnvp fit_only=true \
    layers=2,5,10,20 anneal=linear,geometric,none \
    out=outputs/layers_by_annealing "$@"
