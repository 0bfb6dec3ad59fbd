#!/bin/sh
# The grid of paper.yaml as a Hydra multirun. Further arguments add to it or replace its keys.
exec "${PYTHON:-python}" -m vbpinf.train -m --config-dir "$(dirname "$0")" \
    data=ds1,ds2,ds3,ds4,ds5,ds6,ds7,ds8 \
    experiment=paper_psp,paper_planar16,paper_planar32,paper_realnvp5,paper_realnvp10 \
    fit_only=true out=outputs/paper "$@"
