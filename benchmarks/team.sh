#!/bin/sh
# Trains and scores, with the team's reward alone, the tasks whose shipped agents had more than that.
set -e
goia train --env GoiaTwin-v0 --out runs/team/twin --episodes 0 --steps 2048000 \
    --hyper credit=team copies=8 gae_lambda=0.6
goia train --env GoiaPull-v0 --out runs/team/pull --episodes 0 --steps 1024000 \
    --hyper credit=team copies=16
goia benchmark GoiaTwin-v0=runs/team/twin GoiaPull-v0=runs/team/pull
