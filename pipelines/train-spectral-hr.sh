#!/bin/sh
# Train the models that spectral-hr ships with: pipelines/train-spectral-hr.sh CORPUS
# docs/accuracy.md describes the corpus. The treadmill subjects stay out, so that they can score the result.
set -eu
jaxppg train "$1"/gym/*.npz --to "$(dirname "$0")/../jaxppg/methods/spectral_hr/model.json" \
    --description "8 subjects of BAMI-2 (Chung, Lee et al.); mobility labelled by rule, peaks by the published heart rate"
