# SPDX-License-Identifier: GPL-2.0
# A reader keeps its copy of a record that was discarded meanwhile.
s/let oldest = discarded.fetch_add(0, Release);/let oldest = position;/
