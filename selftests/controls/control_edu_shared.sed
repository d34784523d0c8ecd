# SPDX-License-Identifier: GPL-2.0
# Fault: a tag is freed when its request is submitted, so a later request can take over its slot.
s/let tag = tag.into_index();/let tag = tag.index();/
s/self.tags.put(tag)/Ok::<(), Error>(())/
