# SPDX-License-Identifier: GPL-2.0

export KATOMIC ?= $(abspath $(src))

obj-m += samples/ bench/
obj-$(KATOMIC_SELFTESTS) += selftests/modules/ selftests/twins/
obj-$(KATOMIC_EARLY) += selftests/built_in/
obj-$(KATOMIC_TEMPLATE) += samples/standalone/
