# SPDX-License-Identifier: GPL-2.0
# Fault: a search goes on until no tag changes during a pass.
s/ || budget == 0//
# The copy cannot call this private function.
/ensure_may_sleep()/d
