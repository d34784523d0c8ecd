# SPDX-License-Identifier: GPL-2.0
# A large amount goes through a share, as a small one does.
s/if amount.unsigned_abs() >= batch {/if amount == i64::MIN {/
