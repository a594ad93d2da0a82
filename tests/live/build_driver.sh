#!/bin/sh
# Builds the tests' SoapySDR driver into the folder given.
set -eu
mkdir -p "$1"
g++ -std=c++17 -O2 -ftree-vectorize -fcx-limited-range -ffinite-math-only -fno-signed-zeros -fno-trapping-math \
    -Wall -shared -fPIC "$(dirname "$0")/soapy_driver/driver.cpp" -o "$1/libcmirtest.so" -lSoapySDR
