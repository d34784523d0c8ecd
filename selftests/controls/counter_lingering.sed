# SPDX-License-Identifier: GPL-2.0
# No fault: an addition has time to migrate between its check and its update.
s/private.this_cpu_cmpxchg(old, new).is_ok()/{ super::linger(); & }/
