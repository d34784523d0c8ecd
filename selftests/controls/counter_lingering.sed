# SPDX-License-Identifier: GPL-2.0
# This adds no fault. It delays `add` between its check and its update, so that the task has time to
# migrate there.
s/private.this_cpu_cmpxchg(old, new).is_ok()/{ super::linger(); & }/
