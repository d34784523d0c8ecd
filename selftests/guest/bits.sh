#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Bitmap searches return what C's return. Bit allocation, waits and reference counts stay correct
# when threads race.

. "$(dirname "$0")/lib.sh"
run_suite katomic_test suite=bits
finish
