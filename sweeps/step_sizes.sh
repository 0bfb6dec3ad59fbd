#!/bin/sh
# The search of step_sizes.yaml with Optuna, which needs no account. Further arguments add to it or replace its keys.
exec "${PYTHON:-python}" -m vbpinf.train -m hydra/sweeper=tpe data=ds1 fit_only=true \
    "schedule.topology_step_size=tag(log,interval(0.003,0.1))" \
    "schedule.length_step_size=tag(log,interval(0.001,0.05))" \
    out=outputs/step_sizes "$@"
