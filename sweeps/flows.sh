#!/bin/sh
# The grid of flows.yaml as a Hydra multirun. Further arguments add to it or replace its keys.
exec "${PYTHON:-python}" -m vbpinf.train -m --config-dir "$(dirname "$0")" \
    data=ds1,ds2,ds3,ds4,ds5,ds6,ds7,ds8 \
    flow=psp,psp_quad,planar,planar32,realnvp5,realnvp,copula \
    topology=sbn fit_only=true steps=3000 sampling.draws=20000 \
    out=outputs/flows "$@"
