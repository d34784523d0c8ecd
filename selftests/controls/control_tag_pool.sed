# SPDX-License-Identifier: GPL-2.0
# A tag is free again while its request is still in flight.
s/^        let users = &self.users.*/& tag.clear_bit_unlock();/
