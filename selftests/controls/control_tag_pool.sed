# SPDX-License-Identifier: GPL-2.0
# Fault: a tag is freed while its request is still in flight.
s/^        let users = &self.users.*/& tag.clear_bit_unlock();/
