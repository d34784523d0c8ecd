# SPDX-License-Identifier: GPL-2.0
# Fault: a record is published before it is filled.
s/Some(start) => ring.fill(start, record),/Some(start) => { ring.committed.set(ring.reserved.read()); ring.fill(start, record) }/
