# SPDX-License-Identifier: GPL-2.0
# Fault: a reader keeps its copy of a record even if the record was discarded while it was copying.
s/let oldest = discarded.fetch_add(0, Release);/let oldest = position;/
