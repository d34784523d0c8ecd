# SPDX-License-Identifier: GPL-2.0
# Setting the value writes off the whole of a share that is about to be folded.
s/share.clamp(-self.batch, self.batch)/share/
