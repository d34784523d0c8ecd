# SPDX-License-Identifier: GPL-2.0
# Fault: a tag is freed while its request is still in flight.
/^        drop(tag);/d
s/^        let users = &self.users.*/& drop(tag);/
