#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# The postinst and postrm of katomic-modules. The kernel itself need not be installed.

set -e
if [ -e "/lib/modules/@RELEASE@/modules.order" ] && command -v depmod >/dev/null; then
	depmod "@RELEASE@"
fi

#DEBHELPER#
