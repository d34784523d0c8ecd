# SPDX-License-Identifier: GPL-2.0
#
# Adds the C names that have an ordering suffix, such as atomic_xchg_acquire, to the search aliases
# of the atomics. No Rust macro can do this, because doc(alias) accepts only string literals.
#
# Run it with sed -E. It keeps the number of each line.

# A method whose docs say that it takes any ordering gets all three suffixes.
/Ordering: any/,/ fn / s/"(atomic\w+)"/&, "\1_relaxed", "\1_acquire", "\1_release"/g

# A load and a store have one suffix each.
s/"(atomic(64|_long)?_read)"/&, "\1_acquire"/g
s/"(atomic(64|_long)?_set)"/&, "\1_release"/g
